"""`qengine figures`: `catalogue` lists the paper's figures, and `draw` writes them to a folder."""
