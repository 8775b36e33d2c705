"""The pilot and the room in a job, on the whole of ibm_kingston. All shots are simulated.

The first part sends jobs through IBM's client to the tests' server on loopback, behind their guard.
"""

import os
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import qengine as qe
from benchmarks.measure import report
from qengine.experiments import screening

ENGINE, CYCLES, SHOTS = qe.Engine(p_jump=0.2, p_lazy=0.7), 50, 2000
WHOLE: dict[str, Any] = {"cycles": CYCLES, "device": "ibm_kingston", "parallel": "max"}


@contextmanager
def loopback(home: Path) -> Iterator[Any]:
    from tests.backends.ibm.guard import Guard, environment

    guard = Guard()
    with mock.patch.dict(os.environ, HOME=str(home), USERPROFILE=str(home)):
        from tests.backends.ibm import chips
        from tests.backends.ibm.server import Server

        server = Server()
        guard.port, server.chips["ibm_kingston"] = server.port, chips.snapshot("kingston")
        os.environ.update(environment(server.port, home))
        yield server
    server.close()


def through_the_client(home: Path) -> None:
    with loopback(home) as server:
        from tests.backends.ibm.chips import memory_used

        certain, chip = qe.Engine(p_jump=1, p_lazy=1), server.chips["ibm_kingston"]
        lanes = qe.plan(certain, shots=1, **WHOLE).device.lanes or ()
        qe.submit(certain, shots=len(lanes), out=home / "certain", yes=True, **WHOLE)
        report("lanes", len(lanes), at_least=60)
        report(
            "room of a job taken, by the server's count",
            100 * memory_used(server.jobs[0].circuits),
            "%",
            at_most=50,
        )
        inverted = np.arange(len(lanes)) % 7 == 3
        chip.misreads = {lane[0]: (1, 1) for lane, wrong in zip(lanes, inverted, strict=True) if wrong}
        server.work()
        records: Any = qe.fetch(home / "certain")
        due = inverted[:, None] == np.arange(CYCLES) % 2
        report("bits out of place", int((records.outcomes != due).sum() + (~records.lazy).sum()), at_most=0)

        chip.misreads = {lanes[4][0]: (0.4, 0.01), lanes[40][1]: (0.8, 0.01)}
        qe.submit(ENGINE, shots=SHOTS, out=home / "pilot", yes=True, **WHOLE)
        server.work()
        qe.fetch(home / "pilot")
        decided = qe.plan(ENGINE, shots=10**6, pilot=home / "pilot", **WHOLE).device.pilot
        assert decided
        report(
            "qubits wrongly kept or left out", len(dict(decided.left_out).keys() ^ chip.misreads), at_most=0
        )


def departed(device: qe.Device, random: np.random.Generator) -> qe.Device:
    """Each figure is off by a factor of typically 1.5, and each qubit leaks as a real one of Kingston did."""

    def off() -> float:
        return float(random.lognormal(0, np.log(1.5)))

    qubits = {
        n: replace(
            qubit,
            t1_us=(qubit.t1_us or 0) / off(),
            t2_us=None,
            p0_given_1=qubit.p0_given_1 * off(),
            p1_given_0=qubit.p1_given_0 * off(),
            over_rotation=random.normal(0, 0.02),
            excitation=0.003 * off(),
            leakage=8e-4 * off(),
            leakage_return=0.057,
        )
        for n, qubit in device.calibration.qubits.items()
    }
    return replace(device, calibration=replace(device.calibration, qubits=qubits))


def drawn(device: qe.Device, seed: int) -> Any:
    """Symbols (execution, lane, cycle) of 100,000 trajectories or a few more."""
    count = device.lane_count
    records = qe.run(ENGINE, CYCLES, -(-(10**5) // count) * count, seed, "fast", device, progress=False)
    return (records.outcomes + 2 * records.lazy).astype(np.uint8).reshape(-1, count, CYCLES)


def trials() -> None:
    listed, random = qe.plan(ENGINE, shots=1, **WHOLE).device, np.random.default_rng(1)
    lanes = {lane.qubits: lane for lane in map(listed.lane, range(listed.lane_count))}
    exact = screening.event_probabilities
    known = cache(lambda qubits: exact(ENGINE, CYCLES, lanes.get(qubits)))

    def left_out(symbols: Any, shots: int, most: int) -> list[set[int]]:
        """The decisions of pilots of so many shots, cut from these."""
        each = -(-shots // len(lanes))
        parts = [symbols[n * each : (n + 1) * each] for n in range(min(most, len(symbols) // each))]
        with mock.patch.object(
            screening, "event_probabilities", lambda engine, cycles, lane: known(lane and lane.qubits)
        ):
            found = (
                [screening.LaneShots(ENGINE, lane, one[:, k]) for k, lane in enumerate(lanes.values())]
                for one in parts
            )
            return [set(screening.screen_qubits(trial).left_out) for trial in found]

    def alarms(name: str, chips: list[Any], shots: int) -> None:
        found = [bool(one) for symbols in chips for one in left_out(symbols, shots, 40)]
        report(f"{name}: of {len(found)} pilots, drop a qubit", 100 * np.mean(found), "%", at_most=5)

    alarms("as calibrated", [drawn(listed, seed) for seed in range(5)], SHOTS)
    chips = [departed(listed, random) for _ in range(5)]
    sound = [drawn(chip, 10 + n) for n, chip in enumerate(chips)]
    for shots in (SHOTS, 300, 10**5):
        alarms(f"departures and leaks, {shots:,} shots", sound, shots)

    cases = [(role, misread) for role in (0, 1) for misread in (0.2, 0.4, 0.8)]
    bad = {case: [lane[case[0]] for lane in (listed.lanes or ())[n::6]] for n, case in enumerate(cases)}
    qubits = dict(chips[0].calibration.qubits)
    for (_, misread), planted in bad.items():
        qubits |= {n: replace(qubits[n], p1_given_0=misread) for n in planted}
    found = left_out(
        drawn(replace(listed, calibration=replace(listed.calibration, qubits=qubits)), 20), SHOTS, 20
    )
    for (role, misread), planted in bad.items():
        share = np.mean([[n in one for n in planted] for one in found])
        report(
            f"{('working qubits', 'ancillas')[role]} that misread {misread:.0%} of 0s: found",
            100 * share,
            "%",
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        through_the_client(Path(folder))
    trials()
