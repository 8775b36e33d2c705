"""How often the two tests pass engines with no coherence, and sound ones.

Run it from the project's root, as `python -m benchmarks.witness [TRIALS]`. Every result is simulated.
"""

import sys

import qengine as qe
from tests.analysis.test_witness import ENGINE, Dephased, Excited, witness

CHIPS = {
    "ideal": None,
    "5% over-rotation": qe.Device.from_noise(over_rotation=0.05),
    "3% excitation": qe.Device.from_noise(excitation=0.03),
    "ibm_kingston": qe.load_device("ibm_kingston"),
}


def print_passes(name: str, engine, shots: int, device, trials: int) -> None:
    results = [witness(engine, shots, seed, device=device) for seed in range(trials)]
    coherent = sum(result is not None and result.passed for result in results)
    negative = sum(result is not None and result.negative for result in results)
    print(f"{name:46} {shots:>7,} shots: coherence in {coherent} of {trials}, negativity in {negative}")


if __name__ == "__main__":
    trial_count = int(sys.argv[1]) if len(sys.argv) > 1 else 300
    incoherent = {"dephased": Dephased(p_jump=0.2, p_lazy=0.3), "left in 1": Excited(p_jump=0.2)}
    for kind, incoherent_engine in incoherent.items():
        for chip_name, chip in CHIPS.items():
            print_passes(f"{kind}, {chip_name}", incoherent_engine, 20_000, chip, trial_count)
    for ideal in (qe.Engine(p_jump=0.5, p_lazy=0), qe.Engine(p_jump=0.2, p_lazy=0.9)):
        print_passes(f"{ideal!r}, ideal", ideal, 20_000, None, trial_count // 6)
    planned = qe.plan(ENGINE, cycles=20, shots=4000, device="ibm_kingston", measure_work=True)
    for test, needed in (
        ("coherence", planned.witness.shots),
        ("negativity", planned.witness.negative_shots),
    ):
        print_passes(f"ibm_kingston, as planned for {test}", ENGINE, needed, planned.device, trial_count // 6)
