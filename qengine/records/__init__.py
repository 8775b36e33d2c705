"""Records in memory, and their readers and writers."""
