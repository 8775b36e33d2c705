"""The prediction for shots that ran on several lanes, or in jobs with different calibrations."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from qengine import checks, defaults
from qengine.devices.device import Device
from qengine.engines.base import BaseEngine
from qengine.engines.symbols import UNCORRECTED
from qengine.model.energetics import Energetics
from qengine.model.instrument import Array
from qengine.model.prediction import Prediction, instrument_of

#: A job and a lane.
Place = tuple[int, int]


def mixture_of(
    engine: BaseEngine,
    cycles: int,
    device: Device,
    shots: Mapping[Place, int],
    device_of: Callable[[int, int], Device | None],
) -> Prediction:
    """For so many shots in each place. Jobs that found a lane unchanged share its prediction."""
    known: dict[int, list[tuple[Device | None, Prediction]]] = {}
    predictions: dict[Place, Prediction] = {}
    totals: Counter[Prediction] = Counter()
    for (job, lane), count in shots.items():
        chip, earlier = device_of(job, lane), known.setdefault(lane if device.lanes else 0, [])
        if (prediction := next((found for other, found in earlier if other == chip), None)) is None:
            earlier.append((chip, prediction := Prediction(engine, cycles, chip)))
        predictions[job, lane] = prediction
        totals[prediction] += count
    return Mixture(device, totals, predictions) if device.lanes or len(totals) > 1 else next(iter(totals))


class Mixture(Prediction):
    """The law of a shot that is picked at random from all the places."""

    def __init__(
        self, device: Device, shots: Mapping[Prediction, int], predictions: Mapping[Place, Prediction]
    ) -> None:
        """`predictions` says which holds in each place, if the shots know their places."""
        self.device, self.predictions, total = device, predictions, sum(shots.values())
        #: Each prediction with its share of the shots.
        self.parts = [(count / total, part) for part, count in shots.items()]
        first = self.parts[0][1]
        Energetics.__init__(self, first.engine, first.cycles, [(w, part._model) for w, part in self.parts])

    @property
    def mean_heat(self) -> Array:
        return self._average(lambda part: part.mean_heat)

    @property
    def steady_step(self) -> float:
        return sum(share * part.steady_step for share, part in self.parts)

    def work_distribution(self, t: int | None = None) -> Array:
        return self._average(lambda part: part.work_distribution(t))

    def first_passage(self, threshold: int = defaults.THRESHOLD) -> Array:
        return self._average(lambda part: part.first_passage(threshold))

    def waiting_time(self, state: str) -> Array:
        """Over the stays of all lanes, of which a lane that jumps more often has more."""
        minus = checks.is_minus(state)
        stays = np.array([share * _stays(part, minus) for share, part in self.parts])
        lengths = np.array([part.waiting_time(state) for _, part in self.parts])
        some = ~np.isnan(lengths[:, 0])
        return np.average(lengths[some], axis=0, weights=stays[some]) if some.any() else lengths[0]

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        mean = self._average(lambda part: part.mean_work)
        return mean, self._average(lambda part: part.work_variance + (part.mean_work - mean) ** 2)

    def _average(self, figure: Callable[[Prediction], Array]) -> Array:
        return np.sum([share * figure(part) for share, part in self.parts], axis=0)


def _stays(prediction: Prediction, minus: bool) -> float:
    """How many begin in a shot. The first is in "+"."""
    pairs = instrument_of(prediction).contexts(prediction.cycles).sum(axis=(0, 1))
    changes = pairs[:, UNCORRECTED].sum() if minus else 1 + pairs[UNCORRECTED].sum()
    return float(changes - pairs[UNCORRECTED, UNCORRECTED])
