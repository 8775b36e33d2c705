"""Backends turn a circuit into batches of packed records. None of them knows the theory."""
