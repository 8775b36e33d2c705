"""The backend that runs the shots on a user's own Qiskit object, a `BackendV2` or a `SamplerV2`."""
