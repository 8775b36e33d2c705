"""Recompute a measured work, and the points of a figure, from the raw bits of this data package.

It needs only NumPy and pandas. README.md defines every file and bit.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd

HERE = Path(__file__).parent


def symbols(path: Path, registers: int) -> np.ndarray:
    """Return the number from 0 to 3 in each register, of shape (shots, registers)."""
    bits = np.unpackbits(np.load(path), axis=1, count=2 * registers, bitorder="little")
    return bits[:, 0::2] + 2 * bits[:, 1::2]


def mean_recorded_work(folder: Path) -> np.ndarray:
    """Return the mean recorded work after 0, 1, …, `cycles` cycles."""
    run = json.loads((folder / "run.json").read_text("utf-8"))
    records = symbols(folder / "records.npy", run["cycles"])
    state = np.pad(records[:, :-1] == 3, [(0, 0), (1, 0)]).astype(np.uint8)
    steps = np.array(run["steps"], np.int8)[state, records]
    return np.append(0, steps.mean(axis=0).cumsum())


class Block:
    """Eight calibration readings, which should give 0 0 0 0 1 1 0 0. A pair counts if all before it did."""

    def __init__(self, bits: np.ndarray) -> None:
        intended = np.array([0, 0, 0, 0, 1, 1, 0, 0])
        self.pairs = [bits[(bits[:, :n] == intended[:n]).all(axis=1), n : n + 2] for n in (0, 2, 4, 6)]
        _, ground, excited, ground_after_1 = self.pairs
        # Each has the share of 1 after a reading of 0, and after a reading of 1.
        self.ground = np.array([ground[:, 0].mean(), ground_after_1[:, 0].mean()])
        self.excited = np.array([excited[:, 0].mean(), excited[excited[:, 0] == 1, 1].mean()])
        two_pulses = ground[ground[:, 0] == 0, 1].mean()
        self.pulse_failure = (two_pulses - self.ground[0]) / (2 * (self.excited[0] - self.ground[0]))

    def impurity(self, pair: int) -> float:
        """Return the excited population at a pair. It persists, so it shows as a covariance."""
        first_contrast = (self.excited[0] - self.ground[0]) / (1 - self.pulse_failure)
        first_contrast += 2 * self._scaled_covariance(1)
        return (1 - np.sqrt(1 - 4 * self._scaled_covariance(pair) / first_contrast)) / 2

    def readout(self, early_flips: float) -> np.ndarray:
        """Return the offset and the contrast, each after a reading of 0 and of 1."""
        impurity = np.array([self.impurity(1), self.impurity(3)]) - early_flips
        pulses = np.array([1, 1 - 2 * self.pulse_failure]) / (1 - self.pulse_failure)
        contrast = (self.excited - self.ground) * pulses / (1 - 2 * impurity)
        return np.array([self.ground - impurity * contrast, contrast])

    def _scaled_covariance(self, pair: int) -> float:
        second_contrast = self.excited[1] - self.ground[0]
        if pair == 1:
            second_contrast *= (1 - 2 * self.pulse_failure) ** 2
        return np.cov(self.pairs[pair].T, bias=True)[0, 1] / second_contrast


def readout(bits: np.ndarray, in_lane: np.ndarray, design: dict) -> np.ndarray:
    """Return one lane's offset and contrast, each after a reading of 0 and of 1."""
    if design["version"] == 1:

        def share_of_1(shots: np.ndarray, reading: int) -> float:
            return shots[~shots[:, :reading].any(axis=1), reading].mean()

        ground, two_pulses, one_pulse = (share_of_1(bits[in_lane], reading) for reading in (2, 3, 4))
        excess = max(share_of_1(bits, 2) - share_of_1(bits, 0), 0)
        contrast = one_pulse - ground + (two_pulses - ground) / 2 + 2 * excess
        return np.array([[ground - excess] * 2, [contrast] * 2])
    first, last = (Block(bits[in_lane, start : start + 8]) for start in design["block_starts"])
    early_flips = first.impurity(min((1, 0), key=Block(bits[:, :8]).impurity))
    time = design["reading_time"]
    return (1 - time) * first.readout(early_flips) + time * last.readout(early_flips)


def record_frequencies(records: np.ndarray, run: dict) -> np.ndarray:
    """Return how often a drive followed each record. The first drive may follow the preparation."""
    known_bits = run["readings"]["known_bits"]
    if known_bits:
        return np.bincount((records & known_bits).ravel(), minlength=4) / records.size
    p_lazy = run["engine"]["p_lazy"]
    prepared = len(records) * np.array([1 - p_lazy, 0, p_lazy, 0])
    return (np.bincount(records[:, :-1].ravel(), minlength=4) + prepared) / records.size


def measured_work(folder: Path) -> float:
    """Return the mean work of a shot in quanta: Σ_s w_s (P_before(1|s) − P_after(1|s)) / contrast_s."""
    run = json.loads((folder / "run.json").read_text("utf-8"))
    design = run["readings"]
    records = symbols(folder / "records.npy", run["cycles"])
    readings = symbols(folder / "readings.npy", design["registers"])
    bits = (readings ^ design["lucky_bit"]) >> design["energy_qubit"] & 1
    record_lanes = np.load(folder / "records_lanes.npy")
    reading_lanes = np.load(folder / "readings_lanes.npy")
    if min((reading_lanes == lane).sum() for lane in np.unique(record_lanes)) < 100:  # too few: pool them
        record_lanes = np.zeros_like(record_lanes)
        reading_lanes = np.zeros_like(reading_lanes)

    counts = np.zeros(
        (max(record_lanes.max(), reading_lanes.max()) + 1, 2, 4, 2)
    )  # (lane, side, record, bit)
    for reading in design["rounds"]:
        record = readings[:, reading["register"] - 1] & (design["known_bits"] or 3)
        index = (reading_lanes, int(reading["driven"]), record, bits[:, reading["register"]])
        np.add.at(counts, index, reading["weight"])
    all_lanes = counts.sum(axis=0)
    was_read = all_lanes.sum(axis=-1) > 0
    pooled_share = all_lanes[..., 1] / np.where(was_read, all_lanes.sum(axis=-1), 1)
    previous_bit = np.zeros(4, int) if design["known_bits"] == 2 else (np.arange(4) & 1) ^ design["lucky_bit"]

    work = 0.0
    for lane in np.unique(record_lanes):
        offsets, contrasts = readout(bits, reading_lanes == lane, design)
        if run["engine"].get("twirl"):  # each outcome was measured as either bit, equally often
            offsets, contrasts = np.full(2, offsets.mean()), np.full(2, contrasts.mean())
        contrast = contrasts[previous_bit]
        population = np.where(was_read, (pooled_share - offsets[previous_bit]) / contrast, 0.5)
        in_the_run = record_frequencies(records[record_lanes == lane], run)
        total = counts[lane].sum(axis=(1, 2))[:, None]
        in_the_rounds = counts[lane].sum(axis=-1) / total
        # A lane has few readings of a rare record, so it uses all lanes' share, and its own residual.
        residual = (counts[lane, ..., 1] / total - in_the_rounds * pooled_share) / contrast
        # Misread outcomes attenuate the effect of the sorting, by twice the contrast that is lost.
        attenuation = 2 * max(1 - contrasts.mean(), 0) if design["version"] > 1 else 0
        weights = in_the_run + attenuation * (in_the_run - in_the_rounds)
        before, after = (weights * population + residual).sum(axis=1)
        work += np.mean(record_lanes == lane) * (before - after)
    return work * run["cycles"] * design["quanta_per_gap"]


def main() -> int:
    """Print each recomputed number beside the published one, and return 1 if any differ."""
    runs = pd.read_csv(HERE / "runs.csv")
    runs = runs[[(HERE / name / "records.npy").exists() for name in runs["run"]]]
    differences = []
    measured = runs.dropna(subset="measured_work")
    measured = measured[[(HERE / name / "readings.npy").exists() for name in measured["run"]]]
    if len(measured):
        run = measured.iloc[0]
        work = measured_work(HERE / run["run"])
        print(f"Measured work of {run['run']}: {work:.6f} quanta, published {run['measured_work']:.6f}")
        differences.append(abs(work - run["measured_work"]))

    figure = HERE / "figures" / "trajectories.csv"
    if figure.exists():
        points = (
            pd.read_csv(figure).query("quantity == 'mean_work'").rename(columns={"observed": "mean_work"})
        )
        points = points.merge(runs[runs["run"].str.startswith("runs/work/")][["run", "p_lazy"]])
        source = "the figure 'trajectories'"
    else:
        points = pd.read_csv(HERE / "work_by_cycle.csv")
        points = points[points["run"] == runs["run"].iloc[0]]
        source = "the mean work against time"
    for name, published in points.groupby("run"):
        recomputed = mean_recorded_work(HERE / str(name))[published["cycle"].astype(int)]
        differences.append(np.abs(recomputed - published["mean_work"]).max())
        print(f"{len(published)} points of {source}, from {name}: off by at most {differences[-1]:.1e}")
    return int(not max(differences) < 1e-6)


if __name__ == "__main__":
    sys.exit(main())
