"""Experiments say which circuits they need and how to read the bits. One driver runs them all."""
