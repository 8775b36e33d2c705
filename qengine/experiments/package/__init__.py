"""The data package of a run, a sweep or a study: one zip file for an archive, which opens without qengine.

writing.py      writes it
tables.py       its tidy tables
README.md       its description of every file, column and bit
recompute.py    its script, which needs only NumPy and pandas
"""
