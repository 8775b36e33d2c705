"""The parameters of an engine and its device, from the likelihood of records."""
