"""Where records came from."""

from dataclasses import dataclass

from qengine.devices.device import Device

_SIMULATORS = {"aer": "Aer", "fast": "the fast sampler"}


@dataclass(frozen=True)
class Origin:
    """`backend` is "aer", "fast", "ibm", or "imported" for records that a user brought."""

    backend: str = "imported"
    seed: int | None = None
    #: Restricted to the qubits that were used.
    device: Device | None = None
    #: What a reader of the results must know, such as that shots are missing.
    notes: tuple[str, ...] = ()

    @property
    def simulated(self) -> bool:
        return self.backend in _SIMULATORS

    @property
    def work_label(self) -> str:
        """Only in an ideal simulation is the work that the records show known to be the true work."""
        ideal = self.simulated and self.device is None
        return "work" if ideal else "work inferred from the records"

    def __str__(self) -> str:
        if self.simulated:
            noise = f"with the noise of {self.device.name}" if self.device else "ideal"
            return f"simulated on {_SIMULATORS[self.backend]}, {noise}"
        if self.backend == "ibm":
            return f"returned by IBM Quantum for {self.device.name}" if self.device else "from IBM Quantum"
        return "imported records"
