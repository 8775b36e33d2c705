"""The forms in which a device comes: device files, calibration tables, and Qiskit backends."""
