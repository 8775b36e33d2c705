"""Whole jobs, which join the layers below: run, load, probe, sweep, and the hardware."""
