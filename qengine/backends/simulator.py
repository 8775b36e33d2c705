"""What a simulator must offer, and the sizes that it takes."""

import importlib
import secrets
from typing import ClassVar, Protocol

import numpy as np

from qengine.errors import InputError
from qengine.storage.batch import Packed

#: Each is imported when it is first used.
SIMULATORS = {"aer": "qengine.backends.aer.AerBackend", "fast": "qengine.backends.fast.FastBackend"}


class Simulator(Protocol):
    """Shot number i depends on the seed and on i alone.

    So batches may be cut anywhere and computed in any order, on any machine, and a run can grow.
    """

    max_cycles: ClassVar[int]
    #: The limit on shots × cycles.
    max_total: ClassVar[int]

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


def draw_seed() -> int:
    """53 bits, which every reader of JSON keeps exactly."""
    return secrets.randbits(53)


def check_size(backend: str, cycles: int, shots: int) -> None:
    limits = simulator_class(backend)
    advice = "" if backend == "fast" else "; the backend 'fast' goes further"
    if cycles > limits.max_cycles:
        raise InputError(
            f"backend {backend!r} runs at most {limits.max_cycles:,} cycles, got {cycles:,}{advice}"
        )
    if cycles * shots > limits.max_total:
        raise InputError(
            f"backend {backend!r} runs at most {limits.max_total:,} cycles in all (shots × cycles), "
            f"got {cycles * shots:,}{advice}"
        )
