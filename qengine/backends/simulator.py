"""What a simulator must offer, and the sizes that it takes."""

import secrets
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from qengine import checks
from qengine.errors import InputError
from qengine.storage.batch import Packed

#: The most cycles in a shot, and the most shots × cycles.
SIMULATORS = {"aer": (5000, 10**10), "fast": (checks.MAX_CYCLES, 10**12)}

_MOST_SHOTS_OF_LANES = 20_000
# Sets the streams of lanes apart from those of an experiment's tasks.
_LANE_STREAM = 2**31


class Simulator(Protocol):
    """Shot number i depends on the seed and on i alone.

    So batches may be cut anywhere and computed in any order, on any machine, and a run can grow.
    """

    @property
    def batch_shots(self) -> int:
        """A batch size that is efficient, and small enough to lose."""

    def sample(self, seed: int, first_shot: int, shots: int) -> Packed: ...


@dataclass(frozen=True)
class Lanes:
    """A simulator for each lane, by its number. They give the shots in turn, each from its own stream."""

    simulators: dict[int, Simulator]

    @property
    def batch_shots(self) -> int:
        """Each call of a simulator should still be worth its cost, as far as memory allows."""
        one = min(simulator.batch_shots for simulator in self.simulators.values())
        return max(one, min(one * len(self.simulators), _MOST_SHOTS_OF_LANES))

    def sample(self, seed: int, first_shot: int, shots: int) -> Packed:
        count, packed = len(self.simulators), None
        for turn, (lane, simulator) in enumerate(self.simulators.items()):
            rows = range((turn - first_shot) % count, shots, count)
            if rows:
                own = simulator.sample(
                    scramble(seed, _LANE_STREAM, lane), (first_shot + rows[0]) // count, len(rows)
                )
                packed = np.empty((shots, own.shape[1]), np.uint8) if packed is None else packed
                packed[rows.start :: count] = own
        assert packed is not None
        return packed


def scramble(seed: int, *stream: int) -> int:
    """64 bits that bear no relation to those of any other seed or stream, however near."""
    return int(np.random.SeedSequence(seed, spawn_key=stream).generate_state(1, np.uint64)[0])


def draw_seed() -> int:
    """53 bits, which every reader of JSON keeps exactly."""
    return secrets.randbits(53)


def check_size(backend: str, cycles: int, shots: int) -> None:
    max_cycles, max_total = SIMULATORS[backend]
    advice = "" if backend == "fast" else "; the backend 'fast' goes further"
    if cycles > max_cycles:
        raise InputError(f"backend {backend!r} runs at most {max_cycles:,} cycles, got {cycles:,}{advice}")
    if cycles * shots > max_total:
        raise InputError(
            f"backend {backend!r} runs at most {max_total:,} cycles in all (shots × cycles), "
            f"got {cycles * shots:,}{advice}"
        )
