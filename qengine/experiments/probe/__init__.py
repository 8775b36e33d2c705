"""The work of a cycle, measured from the qubit's energy and not from the records."""
