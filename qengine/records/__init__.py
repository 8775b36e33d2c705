"""Bit-packed records, run folders, import and export."""
