"""The calls whose folders and records are frozen. They use the public interface alone."""

import contextlib
import hashlib
import sys
from functools import partial
from unittest import mock

import numpy as np

import qengine as qe

ENGINE = qe.Engine(p_jump=0.2, p_lazy=0.7)
PAIR = qe.TwoQubitEngine(p_jump=0.2, p_lazy=0.7, gap_ratio=50)
CLOCK = qe.PeriodicEngine(p_jump=0.2, p_lazy=2 / 3)
KINDS = (qe.Engine, qe.ExtractFirstEngine, qe.TwoQubitEngine)
#: The shots that a frozen folder holds, and those that it grows to.
STORED, GROWN = 30, 50

_IBM = {"device": "ibm_small", "backend": "ibm", "yes": True}
_GRID = {"p_lazy": [0.3, 0.6], "cycles": 5}
_LANES = {"device": "ibm_kingston", "parallel": 3}
#: Each takes `out` and `shots`. With no seed given, a folder's own is used.
SIMULATED = {
    "run-on-a-device": lambda **more: qe.run(ENGINE, 7, device="ibm_kingston", **more),
    "statistics": lambda **more: qe.run(
        ENGINE, 7, backend="fast", device="ibm_kingston", keep_records=False, threshold=2, **more
    ),
    "probe": lambda seed=None, **more: qe.probe_energy(ENGINE, 2, seed=seed, device="ibm_kingston", **more),
    "sweep": lambda **more: qe.sweep(**_GRID, backend="fast", device="ibm_kingston", **more),
    "control": lambda **more: qe.run(ENGINE, 7, backend="fast", device="ibm_fez", control=True, **more),
    "lanes": lambda **more: qe.run(ENGINE, 7, **_LANES, **more),
    "lanes-control": lambda **more: qe.run(PAIR, 7, backend="fast", control=True, **_LANES, **more),
    "lanes-statistics": lambda **more: qe.run(
        ENGINE, 7, backend="fast", keep_records=False, threshold=2, control=True, **_LANES, **more
    ),
    "lanes-probe": lambda seed=None, **more: qe.probe_energy(
        ENGINE, 2, seed=seed, reverse_drive=True, **_LANES, **more
    ),
    "lanes-sweep": lambda **more: qe.sweep(**_GRID, backend="fast", **_LANES, **more),
    "measured": lambda **more: qe.run(ENGINE, 7, device="ibm_kingston", measure_work=True, **more),
    "measured-clock": lambda **more: qe.run(CLOCK, 7, backend="fast", measure_work=1, **more),
    "measured-pair": lambda **more: qe.run(
        qe.TwoQubitEngine(p_jump=0.2, p_lazy=0.7), 7, backend="fast", measure_work=1, **more
    ),
    "lanes-measured-statistics": lambda **more: qe.run(
        ENGINE, 7, backend="fast", keep_records=False, control=True, measure_work=1, **_LANES, **more
    ),
    "lanes-measured-sweep": lambda **more: qe.sweep(
        **_GRID, backend="fast", measure_work=1, **_LANES, **more
    ),
}
HARDWARE = {
    "ibm-run": lambda **more: qe.run(ENGINE, 5, **_IBM, **more),
    "ibm-probe": lambda **more: qe.probe_energy(ENGINE, 2, **_IBM, **more),
    "ibm-sweep": lambda **more: qe.sweep(**_GRID, **_IBM, **more),
    "ibm-control": lambda **more: qe.run(ENGINE, 3, control=True, **_IBM, **more),
    "ibm-lanes": lambda **more: qe.run(ENGINE, 11, parallel=2, **_IBM, **more),
    "ibm-lanes-control": lambda **more: qe.run(ENGINE, 3, parallel=2, control=True, **_IBM, **more),
    "ibm-lanes-probe": lambda **more: qe.probe_energy(ENGINE, 2, parallel=2, **_IBM, **more),
    "ibm-lanes-sweep": lambda **more: qe.sweep(**_GRID, parallel=2, **_IBM, **more),
    "ibm-lanes-measured": lambda **more: qe.run(
        ENGINE, 3, parallel=2, control=True, measure_work=1, **_IBM, **more
    ),
    "ibm-lanes-measured-sweep": lambda **more: qe.sweep(**_GRID, parallel=2, measure_work=1, **_IBM, **more),
}

#: A study is sized by its budget. These are the budgets that the frozen ones hold, and those they grow to.
STUDY_BUDGETS = {"study": (12, 24), "ibm-study": (3, 7)}
STUDIES = {
    "study": lambda **more: qe.study(only=["trajectories", "clock"], parallel=2, **more),
    "ibm-study": lambda **more: qe.study(only=["trajectories"], parallel=2, **_IBM, **more),
}


def on_lanes(kind):
    """The qubits are given, since a later release may choose better ones for a new run."""
    lanes = [[21, 109], [40, 151], [60, 23]] if kind.qubits == 1 else [[21, 22, 109], [42, 43, 151]]
    return qe.load_device("ibm_kingston").with_lanes(lanes)


def _places(kind):
    """Each gives the arguments that say where to run."""
    pinned = {"device": "ibm_kingston", "qubits": [21, 109] if kind.qubits == 1 else [21, 22, 109]}
    return {
        "ideal": dict,
        "pinned": lambda: pinned,
        "by hand": lambda: {"device": "example_chip"},
        "lanes": lambda: {"device": on_lanes(kind)},
    }


def _run(kind, backend, place, cycles=21, **more):
    shots = 200 if backend == "aer" else 20_000
    return qe.run(kind(p_jump=0.2, p_lazy=0.7), cycles, shots, seed=7, backend=backend, **place(), **more)


def _probe(kind, place, **more):
    return qe.probe_energy(kind(p_jump=0.2, p_lazy=0.7), 2, 100, seed=7, **place(), **more)


def _sweep(backend, place):
    return qe.sweep(**_GRID, shots=60, seed=7, backend=backend, **place())


def seeded():
    """Calls with a seed and no folder, by a name."""
    found = {}
    for kind in KINDS:
        places = _places(kind)
        for backend in ("aer", "fast"):
            name, run = f"{kind.kind}, {backend}", partial(_run, kind, backend)
            found |= {f"{name}, {p}": partial(run, places[p]) for p in ("ideal", "pinned", "by hand")}
            found[f"{name}, lanes, control"] = partial(run, places["lanes"], 5, control=True)
        found[f"{kind.kind}, probe, pinned"] = partial(_probe, kind, places["pinned"])
    places = _places(qe.Engine)
    for backend in ("aer", "fast"):
        run = partial(_run, qe.Engine, backend, places["by hand"], 5)
        found[f"{backend}, by hand, control"] = partial(run, control=True)
        found[f"{backend}, by hand, lanes"] = partial(run, parallel=2)
        found |= {f"{backend}, sweep, {p}": partial(_sweep, backend, places[p]) for p in ("ideal", "lanes")}
    found["fast, statistics, lanes"] = partial(_run, qe.Engine, "fast", places["lanes"], keep_records=False)
    found["probe, ideal, reversed"] = partial(_probe, qe.Engine, places["ideal"], reverse_drive=True)
    found["probe, lanes"] = partial(_probe, qe.Engine, places["lanes"])
    for backend in ("aer", "fast"):
        found[f"periodic, {backend}"] = partial(qe.run, CLOCK, 9, 200, seed=7, backend=backend)
    return found


def _digest(array):
    return hashlib.sha256(array.tobytes()).hexdigest()


def content(result):
    """What was measured, as JSON that does not depend on how it is stored."""
    if isinstance(result, qe.Records):
        bits = np.packbits(np.hstack([result.outcomes, result.lazy]))
        found = {"shots": result.shots, "sha256": _digest(bits)}
        if result.lanes.any():
            found["lanes"] = _digest(result.lanes.astype("<i8"))
        return found if result.control is None else found | {"control": content(result.control)}
    if isinstance(result, qe.Statistics):
        shares = (result.work_distribution, result.first_passage, result.mean_work)
        found = [np.rint(estimate.value * result.shots).tolist() for estimate in shares]
        return found if result.control is None else [*found, content(result.control)]
    if isinstance(result, qe.Probe):
        return {name: [one.shots, one.excited, *one.steps] for name, one in result.counts.items()}
    if isinstance(result, qe.Study):
        return {name: content(sweep) for name, sweep in result.parts.items()}
    if result.folder is None:  # only the table is kept
        return np.rint(result.table["mean_work"] * result.table["shots"]).tolist()
    return {name: content(qe.load(result.folder / name)) for name in result.table["folder"]}


def energy_readings(folder):
    """A digest of the shots that measured the work, for each folder of them below this one."""
    digests = {}
    for readings in sorted(folder.glob("*measured-work")):
        records = sorted(readings.glob("records/*.npy"))
        summaries = sorted(readings.glob("records/*.npz"))
        if records:
            digests[readings.name] = _digest(np.concatenate([np.load(file) for file in records]))
        else:
            digests[readings.name] = round(sum(np.load(file)["sums"].sum() for file in summaries), 6)
    return digests


def qubits(result):
    """Where it ran."""
    device = result.origin.device
    return None if device is None else list(device.qubits)


def executions(jobs):
    """What these jobs of the loopback server cost."""
    return sum(job.program.shots * len(job.circuits) for job in jobs)


@contextlib.contextmanager
def no_pictures():
    """Drawing them would take most of the time, and they are not frozen."""
    import matplotlib.pyplot as plt  # it inspects `savefig` while it loads
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    _ = qe.sweep, qe.probe_energy  # loads the modules that draw
    with contextlib.ExitStack() as patches:
        patches.enter_context(mock.patch.object(plt.Figure, "savefig"))
        patches.enter_context(mock.patch.object(ConstrainedLayoutEngine, "execute"))
        for name, module in list(sys.modules.items()):
            if name.startswith("qengine.") and "write_plots" in vars(module):
                patches.enter_context(mock.patch.object(module, "write_plots"))
        yield


def opened(name, folder):
    """The result in a folder, by the loader of its kind."""
    if "probe" in name:
        return qe.Probe.load(folder)
    return qe.Sweep.load(folder) if "sweep" in name else qe.load(folder)
