"""What a simulator must offer, and how a seed becomes its random stream."""

import importlib
from typing import ClassVar, Protocol

import numpy as np

from qengine.devices.device import Device
from qengine.engines import BaseEngine
from qengine.records.packing import Packed

#: Each is imported when it is first used.
SIMULATORS = {"aer": "qengine.backends.aer.AerBackend", "fast": "qengine.backends.fast.FastBackend"}


class Simulator(Protocol):
    """Shot number i depends on the seed and on i alone.

    So batches may be cut anywhere and computed in any order, on any machine, and a run can grow.
    """

    max_cycles: ClassVar[int]
    #: The limit on shots × cycles.
    max_total: ClassVar[int]

    def __init__(self, engine: BaseEngine, cycles: int, device: Device | None) -> None: ...

    @property
    def batch_shots(self) -> int:
        """A batch size that is efficient, and small enough to lose."""

    def sample(self, seed: int, first_shot: int, shots: int) -> Packed: ...


def scramble(seed: int, *stream: int) -> int:
    """64 bits that bear no relation to those of any other seed or stream, however near."""
    return int(np.random.SeedSequence(seed, spawn_key=stream).generate_state(1, np.uint64)[0])


def simulator_class(name: str) -> type[Simulator]:
    module, _, attribute = SIMULATORS[name].rpartition(".")
    found: type[Simulator] = getattr(importlib.import_module(module), attribute)
    return found
