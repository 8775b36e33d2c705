"""A probe: the work of one cycle, measured from the qubit's energy and not from the records."""

from __future__ import annotations

import itertools
import math
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import NDArray

from qengine import checks, theory
from qengine.analysis.estimate import Estimate
from qengine.analysis.measured.readout import MIN_CONTRAST_SIGMAS
from qengine.analysis.measured.result import MIN_QUANTUM
from qengine.backends.base import SIMULATORS, Ready, Task
from qengine.backends.request import Request
from qengine.checks import Analysis
from qengine.devices.calibration import QubitNoise
from qengine.devices.device import Device, lanes_of
from qengine.devices.lanes import Parallel
from qengine.devices.loading import DeviceLike
from qengine.display import Block, Details, Result, Table, Text, attributes, figure, printable, without_data
from qengine.engines.base import BaseEngine, check_engine, engine_to_dict, state_after, step_table
from qengine.engines.circuits import copy_onto
from qengine.engines.cycle import DRIVE, SYMBOLS, Cycle, blank_circuit, register_name
from qengine.errors import InputError, NotApplicableError
from qengine.experiments.base import Experiment, Findings, Forecast, TaskShots
from qengine.experiments.driver import Driver
from qengine.experiments.loading import read
from qengine.experiments.measuring.drive import (
    cycle_with_drive,
    energy_qubits,
    measured_bits,
    until_the_drive,
)
from qengine.files import PathLike, as_path
from qengine.model.instrument import Array
from qengine.model.prediction import predict
from qengine.records.origin import Origin, source
from qengine.report.blocks import Page
from qengine.report.plots.probe import listed, probed_work
from qengine.report.probe import cycles_table, probe_answer, probe_page, probe_plot
from qengine.report.writing import write_plots
from qengine.storage.batch import Batch, Summary
from qengine.storage.folder import Folder
from qengine.storage.manifest import Json
from qengine.theory.claim import as_claimed

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from qiskit import ClassicalRegister, QuantumCircuit
    from qiskit_ibm_runtime import QiskitRuntimeService

    from qengine.engines.cycle import Stages


# The circuits of a probe, and the counts that are taken from their bits.


#: A circuit is known by its cycle and by whether it includes that cycle's drive. Cycle 0 stands for the
#: calibration, whose "drive" is an X gate.
Stop = tuple[int, bool]
CALIBRATION = 0


def stops_for(cycles: Sequence[int]) -> list[Stop]:
    return [(cycle, driven) for cycle in (*cycles, CALIBRATION) for driven in (False, True)]


def stop_name(stop: Stop) -> str:
    cycle, driven = stop
    return f"cycle-{cycle}-{'after' if driven else 'before'}" if cycle else "excited" if driven else "ground"


def with_drive_reversed(engine: BaseEngine) -> BaseEngine:
    """The same engine, with the inverse of its drive in every cycle."""
    from qiskit.circuit.exceptions import CircuitError

    def extract(self: BaseEngine, circuit: QuantumCircuit, record: ClassicalRegister) -> None:
        forward = circuit.copy_empty_like()
        getattr(type(engine), DRIVE)(self, forward, record)
        circuit.compose(forward.inverse(), inplace=True)

    reverse: BaseEngine = object.__new__(type(type(engine).__name__, (type(engine),), {DRIVE: extract}))
    vars(reverse).update(vars(engine))
    # Compared at an angle where the drive does something. A condition or a measurement has no inverse.
    with suppress(CircuitError):
        forward, back = (cycle_with_drive(one.replace(theta=1), 1).stages[DRIVE] for one in (engine, reverse))
        if forward != back:
            return reverse
    raise NotApplicableError(
        f"reverse_drive needs a drive that turns one way or the other, and that of {type(engine).__name__} "
        "is its own inverse or has none"
    )


def probe_circuit(cycle: Cycle, ready: Ready, qubits: Sequence[int], stop: Stop) -> QuantumCircuit:
    """The engine up to a stop, and then a measurement of `qubits` into the last classical bits."""
    from qiskit import ClassicalRegister

    number, driven = stop
    if number == CALIBRATION:
        circuit, excite = blank_circuit(cycle.qubits, 0), blank_circuit(cycle.qubits)
        excite.x(qubits)
        copy_onto(circuit, ready(excite if driven else excite.copy_empty_like()).data, {})
    else:
        circuit = cycle.repeat(number - 1)
        stages = _last_stages(cycle, stop).values()
        record = ClassicalRegister(2, register_name(number))
        if any(instruction.clbits for stage in stages for instruction in stage.data):
            circuit.add_register(record)
        for stage in stages:
            circuit.barrier()
            copy_onto(circuit, stage.data, {stage.cregs[0]: record})
    circuit.add_register(ClassicalRegister(len(qubits), "energy"))
    circuit.barrier()
    circuit.measure(qubits, circuit.cregs[-1])
    return circuit


def _last_stages(cycle: Cycle, stop: Stop) -> Stages:
    return until_the_drive(cycle.places[(stop[0] - 1) % cycle.period], stop[1])


def stop_counter(engine: BaseEngine, cycle: Cycle, stop: Stop) -> Callable[[Batch], Summary]:
    """Counts a stop's shots, those read as excited, and those with a step of −1, 0 and 1."""
    number, table, qubits = stop[0], step_table(engine), len(energy_qubits(engine))
    if number == CALIBRATION:
        return partial(_count, number, 0, qubits, None, engine.lucky_bit)
    measured = measured_bits(_last_stages(cycle, stop))
    # The step is known only if the circuit has measured every bit of its last cycle that it depends on.
    shown = all((table == table[:, np.arange(SYMBOLS) ^ bit]).all() for bit in (1, 2) if not bit & measured)
    recorded = 2 * (number if measured else number - 1)
    return partial(_count, number, recorded, qubits, table if shown else None, engine.lucky_bit)


def _count(
    number: int, recorded: int, qubits: int, table: NDArray[np.int8] | None, lucky_bit: int, batch: Batch
) -> Summary:
    """The classical bits are so many `recorded` ones, and then those of the energy's `qubits`."""
    bits, steps = np.unpackbits(batch.read(), axis=1, count=recorded + qubits, bitorder="little"), [0, 0, 0]
    if table is not None:
        # A cycle "+" before the first, and room for a register that the circuit stops short of.
        padded = np.pad(bits[:, :recorded], ((0, 0), (2, 2)))[:, 2 * number - 2 : 2 * number + 2]
        previous, current = ((padded[:, ::2] + 2 * padded[:, 1::2]) ^ lucky_bit).T
        steps = np.bincount(table[state_after(previous).astype(int), current] + 1, minlength=3).tolist()
    joint: list[int] = []
    if qubits > 1:
        joint = np.bincount(bits[:, recorded:] @ 2 ** np.arange(qubits), minlength=2**qubits).tolist()
    return {"counts": np.array([len(bits), int(bits[:, -1].sum()), *steps, *joint])}


# What a probe's circuits gave, and the energies that follow once the readout is corrected.


UNKNOWN = Estimate(math.nan, math.nan)


@dataclass(frozen=True)
class Counts:
    """What one circuit gave."""

    shots: int
    #: The shots in which the qubit was read as 1 at the end.
    excited: int
    #: The shots whose records show a step of −1, 0 and 1 in the probed cycle.
    steps: list[int]
    #: Where several qubits hold the energy: the shots with each value of their bits, the main one highest.
    joint: list[int] | None = None

    @property
    def share(self) -> float:
        return self.excited / self.shots

    @property
    def variance(self) -> float:
        """Of `share`. One shot is added on each side, since a count of 0 does not make a chance 0."""
        chance = (self.excited + 1) / (self.shots + 2)
        return chance * (1 - chance) / self.shots

    def of_each_qubit(self) -> tuple[Array, Array]:
        """The share of 1 of each qubit, and their covariance, with the two added shots spread evenly."""
        joint = np.array(self.joint or [self.shots - self.excited, self.excited])
        bits = np.arange(len(joint))[:, None] >> np.arange(len(joint).bit_length() - 1) & 1
        chances = (joint + 2 / len(joint)) / (self.shots + 2)
        centred = bits - chances @ bits
        return joint @ bits / self.shots, (centred.T * chances) @ centred / self.shots


def readable(counts: dict[str, Counts]) -> bool:
    (ground, one), (excited, other) = (counts[name].of_each_qubit() for name in ("ground", "excited"))
    return bool((abs(excited - ground) > MIN_CONTRAST_SIGMAS * np.sqrt(np.diag(one + other))).all())


def energy_difference(counts: dict[str, Counts], gaps: Array, first: str, second: str) -> Estimate:
    """Each qubit's difference of shares over its readout's contrast, with the error of all four circuits."""
    if not readable(counts):
        return UNKNOWN
    shares, covariances = ({name: one.of_each_qubit()[k] for name, one in counts.items()} for k in (0, 1))
    contrast = shares["excited"] - shares["ground"]
    ratio = (shares[first] - shares[second]) / contrast
    slopes = {"before": 0 * ratio, "after": 0 * ratio, "ground": ratio, "excited": -ratio}
    slopes[first], slopes[second] = slopes[first] + 1, slopes[second] - 1
    scaled = {name: slope * gaps / contrast for name, slope in slopes.items()}
    variance = sum(slope @ covariances[name] @ slope for name, slope in scaled.items())
    return Estimate(float(gaps @ ratio), math.sqrt(variance))


# The result of a probe: from counts to work, and the file that keeps it. See docs/work.md.


class Probe(Result):
    """What `qe.probe_energy` returns. Work is in quanta, and energy in units of the gap.

    What the data cannot tell is NaN, and `notes` says why.

    That is so at θ = 0 and π, where `energy_released` still exists, and if the readout tells 1 from 0 by
    less than five standard errors.

    With b, a, g and e the shares of 1 in the circuits before, after, ground and excited, and ε the
    calibrated error of the X gate,

        energy released = (1 − ε)·(b − a)/(e − g).

    The error bar propagates the four binomial errors to first order, and takes lanes as independent. Cycles
    that were probed together share one calibration, and so that part of their errors. A qubit that starts
    excited with the chance p makes the work too large by the factor 1/(1 − 2p). If the drive holds a
    condition, the circuit "before" tests it too and then does nothing, so that decay during that wait is not
    counted as work.
    """

    def __init__(
        self, engine: BaseEngine, stored: Json, cycle: int, reverse_drive: bool, origin: Origin
    ) -> None:
        """`stored` holds the counts of all cycles that were probed together, as probe.json does."""
        self.engine, self.cycle, self.reverse_drive, self.origin = engine, cycle, reverse_drive, origin
        self._stored, entry = stored, stored["cycles"][str(cycle)]
        #: By circuit: "before", "after", "ground" and "excited".
        self.counts = {name: Counts(**one) for name, one in (entry["counts"] | stored["calibration"]).items()}
        self.shots = min(counts.shots for counts in self.counts.values())
        expected = {name: math.nan if value is None else value for name, value in entry["expected"].items()}
        #: The mean step of the ideal theory.
        self.theory_work: float = expected["theory_work"]
        #: What the compiled circuit, with the device's noise, predicts for `work` and `inferred_work`.
        self.predicted_work: float = expected["predicted_work"]
        self.predicted_inferred_work: float = expected["predicted_inferred_work"]
        self._quantum: float = stored["work_quantum"]
        # The calibration's X gate has an error of its own, which is no part of the readout's.
        self._prepared: float = 1 - stored["x_gate_error"]

    @classmethod
    def load(cls, folder: PathLike, *, cycle: int | None = None) -> Probe:
        """A stored probe. It needs no account. Give `cycle` if the folder holds several."""
        stored = Folder(as_path("folder", folder), "probe")
        if not stored.started:
            raise _unfinished(stored)
        probes = {probe.cycle: probe for probe in _each(read(stored))}
        if cycle not in probes and (cycle is not None or len(probes) > 1):
            raise InputError(
                f"cycle must be one of those in {folder}, which are {list(probes)}, got {cycle!r}"
            )
        return probes[cycle or min(probes)]

    @property
    def simulated(self) -> bool:
        return self.origin.simulated

    @property
    def work(self) -> Estimate:
        """The mean energy that the qubit loses in the drive of this cycle, in work quanta."""
        if self._quantum < MIN_QUANTUM:
            return UNKNOWN
        released = self.energy_released
        return Estimate(released.value / self._quantum, released.stderr / self._quantum)

    @property
    def inferred_work(self) -> Estimate:
        """The mean step of this cycle according to the records of the two probe circuits."""
        before, after = self.counts["before"].steps, self.counts["after"].steps
        down, level, up = (one + other for one, other in zip(before, after, strict=True))
        if (shots := down + level + up) < 2:
            return UNKNOWN
        mean = (up - down) / shots
        return Estimate(mean, math.sqrt(max((up + down) / shots - mean**2, 0.0) / (shots - 1)))

    @property
    def energy_before(self) -> Estimate:
        return self._corrected("before", "ground")

    @property
    def energy_after(self) -> Estimate:
        return self._corrected("after", "ground")

    @property
    def energy_released(self) -> Estimate:
        """`energy_before` less `energy_after`. It exists even where the work quantum vanishes."""
        return self._corrected("before", "after")

    @property
    def p1_given_0(self) -> Estimate:
        ground = self.counts["ground"]
        return Estimate(ground.share, math.sqrt(ground.variance))

    @property
    def p0_given_1(self) -> Estimate:
        ground, excited, prepared = self.counts["ground"], self.counts["excited"], self._prepared
        read = (excited.share - (1 - prepared) * ground.share) / prepared
        spread = math.sqrt(excited.variance + (1 - prepared) ** 2 * ground.variance) / prepared
        return Estimate(1 - read, spread)

    @property
    def notes(self) -> list[str]:
        """What a reader of the result must know."""
        notes = list(self.origin.notes)
        if not readable(self.counts):
            ground, excited = self.counts["ground"].share, self.counts["excited"].share
            notes.append(
                f"The readout is too poor to correct with {self.shots:,} shots: it gave 1 in {ground:.1%} of "
                f"them for the ground state and in {excited:.1%} for the excited state. So the energies and "
                "the work are unknown. Take more shots, or another qubit."
            )
        if self._quantum < MIN_QUANTUM:
            notes.append(
                f"The work quantum vanishes at θ = {self.engine.theta:.6g}, so there is no work in quanta. "
                "The energy released is given in units of the gap."
            )
        if (energy := self.engine.counted_energy).missing and self.origin.device:
            missing = figure(
                self._stored["cycles"][str(self.cycle)]["expected"].get("predicted_missing_work"), 3
            )
            notes.append(
                f"This is the {energy.label('true work')}. The missing term is predicted to be "
                f"{missing} quanta times {energy.factor}; give that, and the probe measures the whole."
            )
        if self.origin.device and (lanes := self.origin.device.lane_count) > 1:
            notes.append(
                f"The counts of {lanes} lanes are pooled. "
                "The error bars assume that lanes do not disturb each other."
            )
        return notes

    def plot(self, ax: Axes | None = None, **options: object) -> Axes:
        """The measured work beside the recorded work."""
        return probed_work(self, ax=ax, **options)

    def __repr__(self) -> str:
        return printable(f"<Probe of cycle {self.cycle} of {self.engine!r}: work {self.work}, {self.origin}>")

    def _page(self, *others: Probe) -> Page:
        return probe_page(listed([self, *others]))

    def _describe(self) -> Iterator[Block]:
        device, drive = self.origin.device, ", drive reversed" if self.reverse_drive else ""
        shots = f"{self.shots:,} shots of each of 4 circuits"
        about = {
            "engine": engine_to_dict(self.engine),
            **attributes(self, "reverse_drive cycle shots simulated notes"),
            **attributes(self.origin, "backend seed"),
            "device": device.name if device else None,
            "qubits": list(device.qubits or ()) if device else None,
            "work_quantum": self._quantum,
            "counts": {name: asdict(counts) for name, counts in self.counts.items()},
        }
        yield from probe_answer([self])
        yield Text(
            f"Cycle {self.cycle} of {self.engine!r}{drive}: {shots}, {source(self.origin)}", data=about
        )
        rows, numbers = [], attributes(self, "theory_work predicted_work predicted_inferred_work")
        for name, label in _MEASURED.items():
            expected = [numbers[key] for key in (f"predicted_{name}", "theory_work") if name.endswith("work")]
            cells = [figure(round(cast(float, value), 10), 4) for value in expected] or ["", ""]
            numbers[name] = getattr(self, name)
            rows.append(
                [
                    self.engine.counted_energy.label(label) if name == "work" else label,
                    str(numbers[name]),
                    *cells,
                ]
            )
        predicted = f"prediction for {device.name}" if device else "ideal circuit"
        table = Table(rows, ["quantity", "observed", predicted, "ideal theory"], data=numbers)
        yield Details("Energies and readout", [table], f"cycle {self.cycle}")

    def _corrected(self, first: str, second: str) -> Estimate:
        gaps = np.array([*self._stored.get("other_gaps", ()), self._stored.get("gap", 1.0) * self._prepared])
        return energy_difference(self.counts, gaps, first, second)


_MEASURED = {
    "work": "measured work (quanta)",
    "inferred_work": "recorded work (quanta)",
    "energy_before": "energy before the drive (gaps)",
    "energy_after": "energy after the drive (gaps)",
    "energy_released": "energy released (gaps)",
    "p1_given_0": "readout: 0 read as 1",
    "p0_given_1": "readout: 1 read as 0",
}


_CYCLES_SHOWN = 8


class Probes(list[Probe], Result):
    """Those of several cycles."""

    def _describe(self) -> Iterator[Block]:
        yield Block(data=lambda: {"simulated": self[0].simulated, "probes": [one.to_dict() for one in self]})
        yield from probe_answer(list(self))
        yield Text(f"{self[0].engine!r}: {self[0].shots:,} shots of each circuit, {source(self[0].origin)}")
        table = cycles_table(list(self))
        yield table if len(self) <= _CYCLES_SHOWN else Details("Each cycle", [table])
        yield from (
            without_data(one) for probe in self for one in probe._describe() if isinstance(one, Details)
        )


def _unfinished(folder: Folder) -> InputError:
    return InputError(
        f"{folder.path} holds no finished probe. If one was begun, repeat its command, or fetch its jobs"
    )


def _each(found: object) -> list[Probe]:
    return cast(list[Probe], found if isinstance(found, list) else [found])


# What a probe should measure, on the lanes and the days that its shots came from.


#: The qubits of one engine, or None for ideal ones, each with its number of shots.
Places = Sequence[tuple[Device | None, int]]


def places_of(part: TaskShots) -> Places:
    shots: Counter[tuple[int, int]] = Counter()
    for batch in part.batches:
        job, lanes = batch.stretch.job, batch.stretch.lanes
        for turn, lane in enumerate(lanes):
            shots[job, lane] += len(
                batch.span[(batch.stretch.first_shot + turn - batch.first_shot) % len(lanes) :: len(lanes)]
            )
    return [(part.origin.device_of(job, lane), count) for (job, lane), count in shots.items() if count]


def x_gate_error(places: Places, qubit: int) -> float:
    """That of the gate with which the calibration excites one of the engine's qubits."""
    return float(
        np.average([_noise(device, qubit).gate_error for device, _ in places], weights=[n for _, n in places])
    )


class Expected:
    def __init__(self, engine: BaseEngine, cycles: int) -> None:
        self._engine, self._cycles = engine, cycles
        self._known: dict[str, Array] = {}

    def of(self, cycle: int, places: Places) -> dict[str, float | None]:
        engine = self._engine
        found = dict[str, float | None].fromkeys(("predicted_work", "predicted_inferred_work"))
        found["theory_work"] = (
            float(theory.mean_step(as_claimed(engine), cycle)) if engine.run_and_tumble else None
        )
        try:
            inferred, true, missing = np.array([self._steps(device)[:, cycle - 1] for device, _ in places]).T
        except NotApplicableError:  # Aer runs circuits that the compiler does not take
            return found
        shots = np.array([count for _, count in places])
        found["predicted_inferred_work"] = float(np.average(inferred, weights=shots))
        if engine.work_quantum >= MIN_QUANTUM:
            # Pooled counts are divided by the pooled contrast, so a lane counts as far as it is read well.
            seen = shots * [1 - 2 * _noise(device, engine.energy_qubit).misread for device, _ in places]
            weights = seen if abs(seen.sum()) > 1e-9 else shots
            found["predicted_work"] = float(np.average(true, weights=weights))
            if engine.counted_energy.missing:
                found["predicted_missing_work"] = float(np.average(missing, weights=weights))
        return found

    def _steps(self, device: Device | None) -> Array:
        """The recorded work, the true work and its missing term, of each cycle."""
        if (key := repr(device and device.behaviour())) not in self._known:
            exact = predict(self._engine, self._cycles, device)
            missing = exact.missing_mean_work if self._engine.counted_energy.missing else 0 * exact.mean_work
            self._known[key] = np.diff([exact.mean_work, exact.true_mean_work, missing])
        return self._known[key]


def _noise(device: Device | None, qubit: int) -> QubitNoise:
    return device.calibration.qubits[device.qubits[qubit]] if device and device.qubits else QubitNoise()


# A probe: two circuits for each cycle, and two that calibrate the readout.


#: The most cycles that one command probes.
MAX_PROBES = 100
#: The limit on shots × the sum of the probed cycles.
MAX_TOTAL = 10**9


@dataclass(frozen=True)
class ProbeExperiment(Experiment[Probe | Probes]):
    #: In rising order. The last is `cycles`.
    probed_cycles: list[int]
    reverse_drive: bool

    #: The qubits that are read beside the main one. They follow from the engine, and are kept for comparison.
    other_qubits: int = 0

    name = "probe"

    @classmethod
    def of(
        cls, engine: BaseEngine, cycles: Iterable[int], shots: int, reverse_drive: bool
    ) -> ProbeExperiment:
        engine_to_dict(check_engine(engine))  # an engine with no name is refused before it has run
        listed = list(itertools.islice(cycles, MAX_PROBES + 1))
        if not 1 <= len(listed) <= MAX_PROBES:
            raise InputError(f"give from 1 to {MAX_PROBES} cycles to probe")
        probed = sorted({checks.integer("cycle", cycle, 1, SIMULATORS["aer"][0]) for cycle in listed})
        shots = checks.integer("shots", shots, 1, MAX_TOTAL // sum(probed))
        others = len(energy_qubits(engine)) - 1
        return cls(engine, probed[-1], shots, probed, checks.flag("reverse_drive", reverse_drive), others)

    def tasks(self) -> list[Task]:
        engine, cycle = self._driven, cycle_with_drive(self._driven, self.cycles)
        return [
            Task(
                stop_name(stop),
                engine,
                max(stop[0], 1),
                self.shots,
                build=partial(probe_circuit, qubits=energy_qubits(engine), stop=stop),
                summarise=stop_counter(engine, cycle, stop),
                # Circuits that shared a stream would share trajectories, and the error bar would be wrong.
                stream=(stop[0], int(stop[1])),
            )
            for stop in stops_for(self.probed_cycles)
        ]

    def result(self, found: Findings) -> Probe | Probes:
        parts, counts = dict(zip(stops_for(self.probed_cycles), found.parts, strict=True)), {}
        for stop, part in parts.items():
            shots, excited, *rest = part.summary()["counts"].tolist()
            counts[stop] = {"shots": shots, "excited": excited, "steps": rest[:3]}
            counts[stop] |= {"joint": rest[3:]} if rest[3:] else {}
        expected = Expected(self._driven, self.cycles)
        *others, main = energy_qubits(self.engine)
        weights, calibrated = self.engine.counted_energy.weights, places_of(parts[CALIBRATION, True])
        stored: Json = {
            "work_quantum": self.engine.work_quantum,
            "x_gate_error": x_gate_error(calibrated, main),
            "gap": weights.get(main, 0.0),
            "other_gaps": [weights[qubit] * (1 - x_gate_error(calibrated, qubit)) for qubit in others],
            "calibration": {"ground": counts[CALIBRATION, False], "excited": counts[CALIBRATION, True]},
            "cycles": {
                str(t): {
                    "counts": {"before": counts[t, False], "after": counts[t, True]},
                    "expected": expected.of(t, places_of(parts[t, True])),
                }
                for t in self.probed_cycles
            },
        }
        return self._probes(stored, found.origin)

    def save(self, result: object, folder: Folder) -> None:
        folder.update(**_each(result)[0]._stored)
        write_plots({"probe": probe_plot(listed(_each(result)))}, folder.path)

    def finished(self, folder: Folder) -> Probe | Probes:
        if "calibration" not in folder.stored:
            raise _unfinished(folder)
        settings = folder.settings
        faults = (
            [] if self.reverse_drive else settings.class_faults()
        )  # a reversed drive is stored as a subclass
        for fault in faults:
            warnings.warn(fault, stacklevel=4)
        return self._probes(
            folder.stored, Origin(settings.backend, settings.seed, settings.device, (*folder.notes, *faults))
        )

    def _probes(self, stored: Json, origin: Origin) -> Probe | Probes:
        probes = Probes(Probe(self.engine, stored, t, self.reverse_drive, origin) for t in self.probed_cycles)
        return probes if len(probes) > 1 else probes[0]

    def forecast(self, devices: Sequence[Device], analysis: Analysis) -> Forecast | None:
        lanes = [(lane, 1) for lane in lanes_of(devices[0])]
        work = Expected(self._driven, self.cycles).of(self.cycles, lanes)["predicted_work"]
        if work is None:
            return None
        # Each qubit's reading, before and after, is taken as a fair coin.
        gaps = self.engine.counted_energy.weights.values()
        stderr = math.sqrt(0.5 * sum(gap**2 for gap in gaps) / self.shots) / self.engine.work_quantum
        return Forecast(work, stderr, f"the true work of cycle {self.cycles}, roughly")

    def inherited(self, task: Task, manifest: Json) -> Batch | None:
        if "calibration" not in manifest:
            return None
        cycle, driven = task.stream
        pair = manifest["cycles"][str(cycle)]["counts"] if cycle else manifest["calibration"]
        one = pair[(("before", "after") if cycle else ("ground", "excited"))[driven]]
        return Batch(
            0,
            one["shots"],
            {"counts": np.array([one["shots"], one["excited"], *one["steps"], *one.get("joint", ())])},
        )

    @cached_property
    def _driven(self) -> BaseEngine:
        return with_drive_reversed(self.engine) if self.reverse_drive else self.engine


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
    parallel: Parallel | None = None,
    reverse_drive: bool = False,
    yes: bool = False,
    retry: bool = False,
    pilot: PathLike | None = None,
    rep_delay: float | None = None,
    fractional: bool = False,
    scheduler: str | None = None,
    progress: bool | None = None,
    service: QiskitRuntimeService | None = None,
) -> Probe:
    """Stop the engine just before the drive of a cycle, and just after, and measure the qubit's energy.

    The difference is the work. Two more circuits calibrate the readout.

    One command probes at most 100 cycles, none beyond cycle 5,000, and the shots times the sum of the cycles
    may be at most 10⁹. The flip of the two-qubit engine has no direction, and cannot be reversed.

    Args:
        cycle: Counted from 1.
        shots: For each of the four circuits.
        seed: With None, that of `out` is taken, or one is drawn. It plays no part on "ibm".
        device: A shipped name, a TOML file or a `Device`. Aer then adds its noise.
        backend: "aer", or "ibm" to submit to `device`, wait and fetch.
        out: A folder for the counts and the plot. The same call again reads it, or finishes it.
        qubits: Physical qubits of the device, the ancilla last. By default the best are chosen.
        reverse_drive: Turn the drive the other way. The work changes sign, and the records do not.
        parallel, scheduler, progress: As for `qe.run`.
        yes: On "ibm", submit without asking.
        retry: On "ibm", send again the jobs that failed, timed out or were cancelled.
        pilot, rep_delay, fractional: As for `qe.run`.
        service: On "ibm", a `QiskitRuntimeService` to use in place of the saved account.

    >>> import qengine as qe
    >>> engine = qe.Engine(p_jump=0.2, p_lazy=0.7)
    >>> work = qe.probe_energy(engine, cycle=2, shots=2000).work
    >>> abs(work.value - qe.theory.mean_step(engine, 2)) < 4 * work.stderr
    True
    """
    request = Request.of(locals(), seed=None if backend == "ibm" else seed)
    return cast(Probe, Driver(ProbeExperiment.of(engine, [cycle], shots, reverse_drive), request).run())
