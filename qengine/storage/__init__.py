"""The folder of an experiment: its settings, its lock and its batches."""
