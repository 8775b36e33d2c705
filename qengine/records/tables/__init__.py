"""Records as tables, in and out."""
