"""What the page says of a run, of a sweep and of probes."""
