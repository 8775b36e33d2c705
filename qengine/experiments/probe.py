"""`qe.probe_energy`: measure the work of a cycle from the qubit's energy, and not from the records."""

from __future__ import annotations

import itertools
import reprlib
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from qengine import checks, theory
from qengine.backends.aer import AerBackend, for_aer, run_shots
from qengine.backends.simulator import scramble
from qengine.devices.config import DeviceLike, optional_device
from qengine.devices.device import Device
from qengine.devices.lowering import lower
from qengine.devices.noise import add_noise
from qengine.engines.base import BaseEngine, check_engine, engine_to_dict, step_table
from qengine.engines.cycle import Cycle
from qengine.errors import InputError, NotApplicableError
from qengine.experiments import probe_circuits as circuits
from qengine.experiments.probe_result import MANIFEST, MIN_QUANTUM, Probe, read_probes
from qengine.experiments.progress import progress_bar
from qengine.experiments.simulate import draw_seed
from qengine.files import PathLike, as_path
from qengine.model.prediction import predict
from qengine.records.origin import Origin
from qengine.records.packing import hex_rows
from qengine.records.settings import run_settings
from qengine.report.probe_plot import probed_work
from qengine.report.style import write_png
from qengine.storage import manifest

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

__all__ = ["Probe", "probe_cycles", "probe_energy"]

#: The most cycles that one command probes.
MAX_PROBES = 100
#: The limit on shots × the sum of the probed cycles.
MAX_TOTAL = 10**9

# A batch has at most so many shots, and so many classical bits.
_BATCH_SHOTS, _BATCH_BITS = 20_000, 10**7


def probe_energy(
    engine: BaseEngine,
    cycle: int = 3,
    shots: int = 20_000,
    seed: int | None = 1,
    device: DeviceLike | None = None,
    *,
    backend: str = "aer",
    out: PathLike | None = None,
    qubits: list[int] | None = None,
    reverse_drive: bool = False,
    yes: bool = False,
    retry: bool = False,
    service: Any = None,
) -> Probe:
    """Stop the engine just before the drive of a cycle, and just after, and measure the qubit's energy.

    The difference is the work. Two more circuits calibrate the readout.

    Args:
        cycle: Counted from 1.
        shots: For each of the four circuits.
        seed: With None, that of `out` is taken, or one is drawn. It plays no part on "ibm".
        device: A shipped name, a TOML file or a `Device`. Aer then adds its noise.
        backend: "aer", or "ibm" to submit to `device`, wait and fetch.
        out: A folder for the counts and the plot. The same call again reads it, or finishes its jobs.
        qubits: Physical qubits of the device, the ancilla last. By default the best are chosen.
        reverse_drive: Turn the drive the other way. The work changes sign, and the records do not.
        yes: On "ibm", submit without asking.
        retry: On "ibm", send again the jobs that failed, timed out or were cancelled.
        service: On "ibm", a `QiskitRuntimeService` to use in place of the saved account.

    >>> import qengine as qe
    >>> engine = qe.Engine(p_jump=0.2, p_lazy=0.7)
    >>> work = qe.probe_energy(engine, cycle=2, shots=2000).work
    >>> abs(work.value - qe.theory.mean_step(engine, 2)) < 4 * work.stderr
    True
    """
    options = {"out": out, "qubits": qubits, "reverse_drive": reverse_drive}
    on_ibm = {"yes": yes, "retry": retry, "service": service}
    return probe_cycles(engine, [cycle], shots, seed, device, backend=backend, **options | on_ibm)[0]


def probe_cycles(
    engine: BaseEngine,
    cycles: Iterable[int],
    shots: int,
    seed: int | None,
    device: DeviceLike | None,
    *,
    backend: str = "aer",
    out: Any = None,
    qubits: Any = None,
    reverse_drive: Any = False,
    **on_ibm: Any,
) -> list[Probe]:
    """`probe_energy` for several cycles, in rising order. They share one calibration, folder and estimate."""
    engine_to_dict(check_engine(engine))  # an engine with no name is refused before it has run
    listed = list(itertools.islice(cycles, MAX_PROBES + 1))
    if not 1 <= len(listed) <= MAX_PROBES:
        raise InputError(f"give from 1 to {MAX_PROBES} cycles to probe")
    probed = sorted({checks.integer("cycle", cycle, 1, AerBackend.max_cycles) for cycle in listed})
    shots = checks.integer("shots", shots, 1, MAX_TOTAL // sum(probed))
    seed = None if seed is None else checks.seed(seed)
    folder = None if out is None else as_path("out", out)
    if backend not in ("aer", "ibm"):
        raise InputError(f"backend must be aer or ibm, which run the gates, got {reprlib.repr(backend)}")
    if not isinstance(reverse_drive, bool):
        raise InputError(f"reverse_drive must be True or False, got {reprlib.repr(reverse_drive)}")
    driven = circuits.with_drive_reversed(engine) if reverse_drive else engine
    step_table(driven)
    request = Request(engine, driven, circuits.cycle_with_drive(driven, probed[-1]), probed, shots)
    if backend == "aer":
        return _simulate(request, seed, optional_device(device, qubits), folder)
    if device is None or folder is None:
        raise InputError("the backend 'ibm' needs a device, and a folder (out) to keep its jobs in")
    from qengine.experiments.probe_hardware import probe_on_hardware

    stored = request.summary(*probe_on_hardware(request, device, qubits, folder, **on_ibm))
    with manifest.sole_writer(folder):
        return request.probes(stored, folder)


@dataclass(frozen=True)
class Request:
    """What is to be probed, once it has been checked."""

    engine: BaseEngine
    #: The engine that is run: the same, or its copy with the drive reversed.
    driven: BaseEngine
    cycle: Cycle
    probed: list[int]
    shots: int

    @property
    def stops(self) -> list[circuits.Stop]:
        return circuits.stops_for(self.probed)

    def circuits(self, cycle: Cycle, excite: QuantumCircuit) -> list[QuantumCircuit]:
        """In the order of `stops`, from the cycle and the calibration's gate as they are to be run."""
        return [circuits.probe_circuit(cycle, excite, self.engine.energy_qubit, stop) for stop in self.stops]

    def settings(self, origin: Origin) -> dict[str, Any]:
        more = {"probed_cycles": self.probed, "reverse_drive": self.driven is not self.engine}
        shared = run_settings(self.driven, self.probed[-1], origin)
        del shared["cycles"]
        return {"experiment": "probe", **more, **shared}

    def summary(self, origin: Origin, counts: list[list[int]]) -> dict[str, Any]:
        """The content of probe.json, from `circuits.count` of each stop."""
        found = {
            stop: {"shots": shots, "excited": excited, "steps": steps}
            for stop, (shots, excited, *steps) in zip(self.stops, counts, strict=True)
        }
        device, expected = origin.device, self._expected(origin.device)
        qubit = (
            device and device.qubits and device.calibration.qubits[device.qubits[self.engine.energy_qubit]]
        )
        return {
            "settings": self.settings(origin),
            "shots": self.shots,
            "work_quantum": self.engine.work_quantum,
            "x_gate_error": qubit.gate_error if qubit else 0.0,
            "calibration": {
                "ground": found[circuits.CALIBRATION, False],
                "excited": found[circuits.CALIBRATION, True],
            },
            "cycles": {
                str(t): {
                    "counts": {"before": found[t, False], "after": found[t, True]},
                    "expected": expected[t],
                }
                for t in self.probed
            },
            "notes": list(origin.notes),
            **manifest.provenance(),
        }

    def probes(self, stored: dict[str, Any], folder: Path | None) -> list[Probe]:
        """The results, which are also written to `folder`, already locked."""
        probes = [Probe(self.engine, stored, cycle) for cycle in self.probed]
        if folder is not None:
            manifest.write_manifest(folder / MANIFEST, stored)
            write_png(folder / "probe.png", partial(probed_work, probes))
        return probes

    def _expected(self, device: Device | None) -> dict[int, dict[str, float | None]]:
        engine, last = self.driven, self.probed[-1]
        steps: dict[str, Any] = dict.fromkeys(("theory_work", "predicted_work", "predicted_inferred_work"))
        if engine.run_and_tumble:
            steps["theory_work"] = theory.mean_step(engine, np.arange(1, last + 1))
        with suppress(NotApplicableError):  # Aer runs circuits that the compiler does not take
            exact = predict(engine, last, device)
            steps["predicted_inferred_work"] = np.diff(exact.mean_work)
            if engine.work_quantum >= MIN_QUANTUM:
                steps["predicted_work"] = np.diff(exact.true_mean_work)
        return {
            t: {name: None if values is None else float(values[t - 1]) for name, values in steps.items()}
            for t in self.probed
        }


def _simulate(request: Request, seed: int | None, device: Device | None, folder: Path | None) -> list[Probe]:
    cycle, excite = request.cycle, circuits.excitation(request.engine)
    readout: tuple[tuple[float, float], ...] = ()
    if device is not None:
        lowered = lower(cycle, device)
        noisy = add_noise(lowered)
        cycle, readout, device = noisy.cycle, noisy.readout, lowered.device
        excite = add_noise(replace(lowered, cycle=Cycle(excite, {}))).cycle.preparation
    with ExitStack() as stack:
        stored = None
        if folder is not None:
            if read_probes(folder) is None and manifest.holds_files(folder):
                raise InputError(
                    f"{folder} holds other files and no finished probe; use a new or an empty folder"
                )
            stack.enter_context(manifest.sole_writer(folder))
            stored = read_probes(folder)
        if seed is None and stored:
            seed = stored["settings"]["seed"]
        seed = draw_seed() if seed is None else seed
        origin = Origin("aer", seed, device)
        if stored:
            changed = manifest.differences(stored["settings"], request.settings(origin))
            if request.shots < stored["shots"]:
                changed.append(f"its {stored['shots']:,} shots can grow but not shrink to {request.shots:,}")
            if changed:
                raise InputError(f"{folder} holds another probe ({changed[0]}); use another folder")
        if not stored or stored["shots"] < request.shots:
            stored = request.summary(origin, _sample(request, request.circuits(cycle, excite), readout, seed))
        return request.probes(stored, folder)


def _sample(request: Request, built: list[QuantumCircuit], readout: Any, seed: int) -> list[list[int]]:
    total, counts = request.shots * len(built), []
    with progress_bar(total, total, None) as advance:
        for stop, circuit in zip(request.stops, map(for_aer, built), strict=True):
            # Circuits that shared a stream would share their trajectories, and the error bar would be wrong.
            stream, tallies = scramble(seed, *map(int, stop)), []
            size = min(_BATCH_SHOTS, _BATCH_BITS // circuit.num_clbits)
            for first in range(0, request.shots, size):
                shots = min(size, request.shots - first)
                memory = run_shots(circuit, readout, seed=stream, first_shot=first, shots=shots)
                tallies.append(
                    circuits.count(request.engine, circuit, stop, _bits(memory, circuit.num_clbits))
                )
                advance(shots)
            counts.append(np.sum(tallies, axis=0).tolist())
    return counts


def _bits(memory: list[str], clbits: int) -> Any:
    packed = hex_rows(memory, -(-clbits // 8))
    return np.unpackbits(packed, axis=1, count=clbits, bitorder="little").view(np.bool_)
