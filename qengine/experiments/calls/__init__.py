"""The public functions. Each checks its arguments, and hands an experiment and a backend to the driver."""
