"""What an experiment stores on disk. docs/formats.md describes the files.

batch.py        a range of shots, and its file
manifest.py     JSON files with a format version and a checksum
settings.py     everything that determines the records of an experiment
digests.py      the digests that recognise an engine's gates and its rule for the work
history.py      the jobs, lanes and calibrations of the shots
folder.py       the folder that holds all of these
lock.py         the lock that allows one writer for each folder
scratch.py      where batches go if there is no folder
"""
