"""Devices: their calibration, the choice of qubits, native gates and noise.

What a device is:

- `calibration`, `device` and `feedforward`: the noise of each qubit and pair, and the controller's wait.
- `noise_keys` and `parameters`: the noise that users give by hand, and the table of all faults.

Where it comes from:

- `loading`: `qe.load_device`, which chooses among the following.
- `device_file` and `toml_writer`: device files.
- `snapshots`, `calibration_table` and `qiskit_properties`: calibrations from IBM and Qiskit.
- `sources`: how their properties become the noise model's.
- `drift`: what has changed between two calibrations.

How a cycle runs on it:

- `layout` and `lanes`: the choice of qubits, for one engine and for many.
- `scheduling`, `native` and `pulses`: the order of instructions, native gates, and equal pulses at any angle.
- `lowering`: all those steps together.
- `kraus`, `stage_noise` and `noise`: noise channels, and their places in a stage and in the cycle.
- `chip_circuit` and `timing`: the circuit of the whole chip, and its duration.
"""
