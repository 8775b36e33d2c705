"""Records as tables, in and out.

`reader.py` has `import_csv`. It opens the file with `sources.py`, finds the columns with `header.py`, and
reads the rows with `cycle_rows.py` or `shot_rows.py`. `writer.py` has `export_csv`.
"""
