"""The calls whose folders and records are frozen. They use the public interface alone."""

import hashlib

import numpy as np

import qengine as qe

ENGINE = qe.Engine(p_jump=0.2, p_lazy=0.7)
KINDS = (qe.Engine, qe.ExtractFirstEngine, qe.TwoQubitEngine)
#: The shots that a frozen folder holds, and those that it grows to.
STORED, GROWN = 30, 50

_IBM = {"device": "ibm_small", "backend": "ibm", "yes": True}
_GRID = {"p_lazy": [0.3, 0.6], "cycles": 5}
#: Each takes `out` and `shots`. With no seed given, a folder's own is used.
SIMULATED = {
    "run-on-a-device": lambda **more: qe.run(ENGINE, 7, device="ibm_kingston", **more),
    "statistics": lambda **more: qe.run(
        ENGINE, 7, backend="fast", device="ibm_kingston", keep_records=False, threshold=2, **more
    ),
    "probe": lambda seed=None, **more: qe.probe_energy(ENGINE, 2, seed=seed, device="ibm_kingston", **more),
    "sweep": lambda **more: qe.sweep(**_GRID, backend="fast", device="ibm_kingston", **more),
}
HARDWARE = {
    "run": lambda **more: qe.run(ENGINE, 5, **_IBM, **more),
    "probe": lambda **more: qe.probe_energy(ENGINE, 2, **_IBM, **more),
    "sweep": lambda **more: qe.sweep(**_GRID, **_IBM, **more),
}


def seeded_runs():
    """Arguments of `qe.run`, by a name."""
    found = {}
    for kind in KINDS:
        pinned = {"device": "ibm_kingston", "qubits": [21, 109] if kind.qubits == 1 else [21, 22, 109]}
        for backend in ("aer", "fast"):
            for place, where in (("ideal", {}), ("pinned", pinned), ("by hand", {"device": "example_chip"})):
                found[f"{kind.kind}, {backend}, {place}"] = {
                    "engine": kind(p_jump=0.2, p_lazy=0.7),
                    "cycles": 21,
                    "shots": 200 if backend == "aer" else 20_000,
                    "seed": 7,
                    "backend": backend,
                    **where,
                }
    return found


def content(result):
    """What was measured, as JSON that does not depend on how it is stored."""
    if isinstance(result, qe.Records):
        bits = np.packbits(np.hstack([result.outcomes, result.lazy]))
        return {"shots": result.shots, "sha256": hashlib.sha256(bits.tobytes()).hexdigest()}
    if isinstance(result, qe.Statistics):
        shares = (result.work_distribution, result.first_passage, result.mean_work)
        return [np.rint(estimate.value * result.shots).tolist() for estimate in shares]
    if isinstance(result, qe.Probe):
        return {name: [one.shots, one.excited, *one.steps] for name, one in result.counts.items()}
    return {name: content(qe.load(result.folder / name)) for name in result.table["folder"]}


def opened(name, folder):
    """The result in a folder, by the loader of its kind."""
    if "probe" in name:
        return qe.Probe.load(folder)
    return qe.Sweep.load(folder) if "sweep" in name else qe.load(folder)
