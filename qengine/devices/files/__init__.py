"""What users bring as a device: device files, IBM's calibration tables, and Qiskit backends."""
