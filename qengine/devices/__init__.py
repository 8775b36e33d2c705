"""Devices: their files and calibration, the choice of qubits, native gates, noise and hardware limits."""
