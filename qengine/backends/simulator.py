"""What every simulator offers: shots that depend only on a seed and on their number."""

from __future__ import annotations

import secrets
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from qengine.storage.batch import Packed

#: The most shots in a batch that several lanes share, unless one lane alone prefers more.
_MAX_BATCH_SHOTS_OF_LANES = 20_000
#: Sets the random streams of lanes apart from those of an experiment's tasks.
_LANE_STREAM = 2**31
#: Every reader of JSON keeps an integer of this many bits exactly.
_SEED_BITS = 53


class Simulator(Protocol):
    """A source of shots, in which shot number i depends on the seed and on i alone.

    So batches may be cut anywhere and computed in any order, on any machine, and a run can grow.
    """

    @property
    def batch_shots(self) -> int:
        """A batch size that is efficient, and small enough to lose."""

    def sample(self, seed: int, first_shot: int, shots: int) -> Packed:
        """Return `shots` consecutive shots from number `first_shot` on, of shape (shots, bytes)."""


@dataclass(frozen=True)
class Lanes:
    """A simulator of several lanes, which give the shots in turn, each from its own random stream."""

    #: The simulator of each lane, by the lane's number.
    simulators: dict[int, Simulator]

    @property
    def batch_shots(self) -> int:
        """A batch size at which each lane's share is still worth a call, as far as memory allows."""
        of_one_lane = min(simulator.batch_shots for simulator in self.simulators.values())
        of_all_lanes = min(of_one_lane * len(self.simulators), _MAX_BATCH_SHOTS_OF_LANES)
        return max(of_one_lane, of_all_lanes)

    def sample(self, seed: int, first_shot: int, shots: int) -> Packed:
        """Return consecutive shots. With n lanes, shot i is shot i // n of the lane at index i % n.

        Args:
            seed: The seed of the task.
            first_shot: The number of the first shot.
            shots: The number of shots, at least 1.

        Returns:
            The packed records, of shape (shots, bytes).
        """
        lane_count = len(self.simulators)
        packed = None
        for index, (lane, simulator) in enumerate(self.simulators.items()):
            rows = range((index - first_shot) % lane_count, shots, lane_count)
            if not rows:
                continue
            lane_seed = scramble(seed, _LANE_STREAM, lane)
            first_shot_of_lane = (first_shot + rows.start) // lane_count
            lane_shots = simulator.sample(lane_seed, first_shot_of_lane, len(rows))
            if packed is None:
                packed = np.empty((shots, lane_shots.shape[1]), np.uint8)
            packed[rows.start :: lane_count] = lane_shots
        assert packed is not None
        return packed


def scramble(seed: int, *stream: int) -> int:
    """Return 64 bits that bear no relation to those of any other seed or stream, however near."""
    return int(np.random.SeedSequence(seed, spawn_key=stream).generate_state(1, np.uint64)[0])


def draw_seed() -> int:
    """Return a new random seed."""
    return secrets.randbits(_SEED_BITS)
