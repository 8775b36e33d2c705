"""The kernels that count energy readings, against a plain loop over shots and rounds."""

import numpy as np
import pytest

import qengine as qe
from qengine.analysis.measured.counts import GROUPS
from qengine.analysis.measured.readout import counts_of_patterns
from qengine.experiments.measuring import counting
from qengine.experiments.measuring.schedule import Schedule
from qengine.records.packing import pack
from qengine.storage.batch import Batch, Stretch


def sums_of_a_shot(symbols, schedule):
    bits = [(int(symbol) ^ schedule.lucky_bit) >> schedule.energy_qubit & 1 for symbol in symbols]
    rounds = np.zeros((2, 4, 2))
    for reading, weight in zip(schedule.rounds, schedule.weights, strict=True):
        record = symbols[reading.register - 1] & (schedule.known_bits or 3)
        rounds[int(reading.driven), record, bits[reading.register]] += weight
    blocks = []
    for start in schedule.block_starts:
        pattern = sum(bit << index for index, bit in enumerate(bits[start : start + schedule.block_length]))
        blocks.append(counts_of_patterns(schedule.version)[pattern])
    return np.concatenate([rounds.ravel(), *blocks])


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("kind", [qe.Engine, qe.ExtractFirstEngine, qe.TwoQubitEngine, qe.PeriodicEngine])
def test_the_sums_are_those_of_each_lane_and_group_of_executions(monkeypatch, kind, version):
    monkeypatch.setattr(counting, "_PIECE_REGISTERS", 5000)
    schedule = Schedule.of(kind(p_jump=0.2, p_lazy=0.75), 41, version)
    symbols = np.random.default_rng(1).integers(0, 4, (500, schedule.registers))
    batch = Batch.of(pack(symbols), first_shot=7, stretch=Stretch(lanes=(9, 2, 5)))
    labels = batch.labels()
    expected = {}
    for shot, lane, execution in zip(symbols, labels.lanes, labels.executions, strict=True):
        key = (lane, execution % GROUPS)
        expected[key] = expected.get(key, 0) + sums_of_a_shot(shot, schedule)

    summary = counting.summarised(batch, schedule)
    assert list(map(tuple, summary["keys"])) == sorted(expected)
    assert summary["sums"] == pytest.approx(np.array([expected[key] for key in sorted(expected)]))
