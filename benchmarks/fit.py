"""The time of a fit of 10^7 cycles and their control. All records are simulated. It takes two minutes."""

from functools import partial

import qengine as qe
from benchmarks.fit_coverage import records_of
from benchmarks.measure import describe_machine, report, seconds
from tests.faulty_chip import SOUND, STEADY_FAULTS, Chip, chip_with

FAULTY = chip_with(*STEADY_FAULTS)
ENGINE = qe.Engine(p_jump=0.2, p_lazy=0.7)
PAIR = qe.TwoQubitEngine(p_jump=0.2, p_lazy=0.7)
CASES = {
    "all faults": (ENGINE, FAULTY),
    "no leak to find": (ENGINE, SOUND),
    "never lazy": (ENGINE.replace(p_lazy=0), SOUND),
    "no jumps, ideal, not identifiable": (ENGINE.replace(p_jump=0), Chip()),
    "random outcomes, ideal, not identifiable": (ENGINE.replace(p_jump=0.5, p_lazy=0.5), Chip()),
    "two qubits, all faults": (PAIR, FAULTY),
    "two qubits, no leak to find": (PAIR, SOUND),
    "two qubits, random outcomes, not identifiable": (PAIR.replace(p_jump=0.5, p_lazy=0.5), Chip()),
}


def main() -> None:
    describe_machine()
    for name, (engine, chip) in CASES.items():
        run = chip.run(engine.p_jump, engine.p_lazy, 200_000, 50, seed=1, qubits=engine.qubits)
        records, control = records_of(run, engine)
        qe.fit(records[:100], control[:100])  # Numba compiles its loops once for each installation
        report(f"fit of 10^7 cycles, {name}", seconds(partial(qe.fit, records, control)), "s", at_most=20)
    chip = qe.run(
        ENGINE, 50, 200_000, seed=1, backend="fast", device="ibm_kingston", parallel="max", control=True
    )
    lanes = len(set(chip.lanes))
    report(
        f"fit of 10^7 cycles, {lanes} lanes of ibm_kingston", seconds(partial(qe.fit, chip)), "s", at_most=20
    )


if __name__ == "__main__":
    main()
