"""The data package of a run, a sweep or a study: one zip file for an archive, which opens without qengine.

writing.py      writes it
tables.py       its tidy tables
descriptor.py   its checksums, and its datapackage.json
layout.py       its experiment.json, which says how to make the experiment's folder again
archive.py      reads its files, within limits
unpacking.py    makes that folder
unchecked.py    works out the layout of a package of version 0.4, which has none
README.md       its description of every file, column and bit
recompute.py    its script, which needs only NumPy and pandas
"""
