"""What all engines share: their parameters, the laziness ancilla, and the assembly of the circuit."""

from __future__ import annotations

import contextlib
import copy
import dataclasses
import math
import re
import reprlib
from collections.abc import Iterator
from typing import TYPE_CHECKING, ClassVar, NotRequired, Self, TypedDict, TypeVar

import numpy as np
from numpy.typing import NDArray

from qengine import checks
from qengine.display import Block, Described, Table, Text, figure
from qengine.engines.counted_energy import CountedEnergy
from qengine.engines.cycle import (
    CORRECTED,
    DRIVE,
    MAX_PERIOD,
    PLAIN,
    SYMBOLS,
    UNCORRECTED,
    Cycle,
    Decoding,
    blank_circuit,
)
from qengine.engines.parameters import (
    Parameters,
    as_json,
    checked_parameters,
    format_value,
    is_storable,
    parameters_of,
    rebuilt,
    record_construction,
    recording_arguments,
    same_value,
    set_attributes,
)
from qengine.engines.twirling import twirled_stages
from qengine.errors import InputError, NotApplicableError

if TYPE_CHECKING:
    from qiskit import ClassicalRegister, QuantumCircuit

#: Every class of engine that has been defined, by its `kind`.
KINDS: dict[str, type[BaseEngine]] = {}

EngineType = TypeVar("EngineType", bound="BaseEngine")

# How Qiskit says that a qubit or a bit does not exist.
_OUT_OF_RANGE = re.compile(r"'?[iI]ndex (-?\d+ )?out of range")


class StoredEngine(TypedDict):
    """An engine as JSON."""

    #: The key of its class in `KINDS`.
    kind: str
    #: The angle of the drive, in radians.
    theta: float
    #: The jump probability. It is stored as well as θ, so that both come back to the last bit.
    p_jump: float
    #: The laziness.
    p_lazy: float
    #: The parameters that its class adds, if there are any.
    parameters: NotRequired[Parameters]
    #: True if its measurement is twirled. A plain engine has no such entry.
    twirl: NotRequired[bool]


def rotation_angle(probability: float) -> float:
    """Return the angle a in radians for which sin²(a/2) = `probability`. It is accurate near 0 and 1 too."""
    return 2 * math.atan2(math.sqrt(probability), math.sqrt(1 - probability))


@dataclasses.dataclass(frozen=True, init=False, repr=False, eq=False)
class BaseEngine(Described):
    """An immutable engine, given by `p_lazy` and either `theta` or `p_jump` = sin²(θ/2).

    A subclass sets `kind`, and writes `prepare`, `step` and one method for each name in `stages`. A stage
    method adds its gates to `circuit`. Bit 0 of `record` takes the measurement, and bit 1 the laziness. Work
    leaves the engine in the stage named "extract". Gates that vary from cycle to cycle set `cycle_period`,
    and read `place_in_period` in a stage method. A cycle has no third bit, and a stage cannot read the bits
    of earlier cycles.

    A line such as `angle: float = 2.5` in the subclass declares a further parameter. This works as in a
    dataclass: one with no default must be given, `ClassVar` marks a constant, and `__post_init__` may check
    them. The further arguments of your own `__init__` are parameters too, and so is a class attribute that
    you override on one engine. Two engines are equal if their classes and parameters are. A folder stores
    finite numbers, texts, booleans, None, and lists of these, which come back as tuples. If an engine cannot
    be built again from its parameters, `replace` and saving refuse it.

    With `run_and_tumble`, `qe.theory` gives its closed results, after checking that the gates produce the
    paper's records, work and heat. Without it, the verdict compares with the compiled circuit.

    An engine can be twirled if a quarter turn, such as H, comes just before the measurement of its outcome,
    and another takes the qubit back after the feedback.

    An engine runs in lanes if its measurements can be simultaneous: none may follow a condition, or a gate
    on a qubit that was already read, and all lie on one side of the drive. A reset that such a lane keeps is
    sent as the chip's quicker `reset_2`, but modelled as a plain one. The fault `over_rotation` needs θ to
    act at the start of the cycle, of the drive or of what follows it, before any measurement or condition on
    those qubits.

    Args:
        theta: The angle of the drive, from 0 to π radians.
        p_jump: The jump probability, from 0 to 1, as an alternative to `theta`.
        p_lazy: The probability that a cycle skips the feedback.
        **parameters: The parameters that a subclass declares.

    Raises:
        InputError: If both or neither of `theta` and `p_jump` are given, or a value is out of range.
    """

    #: The angle θ of the drive, in radians.
    theta: float
    #: The probability sin²(θ/2) that an outcome differs from the state that the last cycle left.
    p_jump: float
    #: The share of cycles that skip the feedback.
    p_lazy: float

    #: The name under which `--engine` and run folders know the class.
    kind: ClassVar[str]
    #: The names of the methods that write the gates of a cycle, in order.
    stages: ClassVar[tuple[str, ...]] = ("measure", "toss", "feed_back", DRIVE)
    #: The number of working qubits. The ancilla comes after them.
    qubits: ClassVar[int] = 1
    #: The qubit whose excitation is the energy that the work is taken from.
    energy_qubit: ClassVar[int] = 0
    #: The measured bit that stands for the lucky outcome, "+".
    lucky_bit: ClassVar[int] = 0
    #: The energy held at the end of a cycle in the states "+" and "−", in work quanta.
    stored_energy: ClassVar[tuple[int, int]] = (0, 0)
    #: The gates that supply the energy, in the words of a report.
    supplying_gates: ClassVar[str] = "the gates outside the drive"
    #: The symbol of the gap that is the unit of energy.
    gap_symbol: ClassVar[str] = "ħω"
    #: What the frequency of that gap is called.
    gap_name: ClassVar[str] = "qubit frequency"
    #: Whether the records are claimed to follow the paper's chain. `qe.theory` checks this on the gates.
    run_and_tumble: ClassVar[bool] = False
    #: The values of `p_lazy` for curves and for the search of the best, if it cannot take every value.
    laziness_grid: ClassVar[tuple[float, ...]] = ()

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            KINDS[cls.kind] = cls
        if cls.__init__ is not BaseEngine.__init__:
            cls.__init__ = recording_arguments(cls.__init__)  # type: ignore[method-assign]

    def __init__(
        self,
        /,
        *,
        theta: float | None = None,
        p_jump: float | None = None,
        p_lazy: float = 0.0,
        **parameters: object,
    ) -> None:
        theta, p_jump = _angle_and_jump_probability(theta, p_jump)
        set_attributes(self, theta=theta, p_jump=p_jump, p_lazy=checks.probability("p_lazy", p_lazy))
        further_parameters = checked_parameters(type(self), BaseEngine, parameters)
        set_attributes(self, **further_parameters)
        self.__post_init__()
        record_construction(self, further_parameters)

    def __post_init__(self) -> None:
        """A subclass may check its parameters here, and derive attributes from them."""

    @property
    def parameters(self) -> Parameters:
        """The parameters that the subclass adds, by name, except those left at a default of None."""
        return parameters_of(self)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, BaseEngine) or type(other) is not type(self):
            return NotImplemented
        settings = self._settings
        other_settings = other._settings
        if settings.keys() != other_settings.keys() or self.twirled != other.twirled:
            return False
        return all(same_value(settings[name], other_settings[name]) for name in settings)

    def __hash__(self) -> int:
        return hash(frozenset((name, value) for name, value in self._settings.items() if is_storable(value)))

    def __repr__(self) -> str:
        shown = [f"{name}={format_value(value)}" for name, value in self._settings.items() if name != "theta"]
        twirling = ".with_twirling()" if self.twirled else ""
        return f"{type(self).__name__}({', '.join(shown)}){twirling}"

    @property
    def _settings(self) -> Parameters:
        return {"theta": self.theta, "p_jump": self.p_jump, "p_lazy": self.p_lazy, **self.parameters}

    def _describe(self) -> Iterator[Block]:
        rows = [
            ["drive angle θ", figure(self.theta, 4)],
            ["jump probability", figure(self.p_jump, 4)],
            ["laziness", figure(self.p_lazy, 4)],
        ]
        rows += [[name, format_value(value)] for name, value in self.parameters.items()]
        if self.twirled:
            rows.append(["measurement", "twirled"])
        rows.append(["work quantum, in units of the gap", figure(self.work_quantum, 4)])
        yield Text(f"{type(self).__name__}: {' → '.join(self.stages)}")
        yield Table(rows)

    def replace(
        self,
        /,
        *,
        theta: float | None = None,
        p_jump: float | None = None,
        p_lazy: float | None = None,
        **parameters: object,
    ) -> Self:
        """Return the same kind of engine with some parameters changed.

        Args:
            theta: A new angle of the drive, in radians.
            p_jump: A new jump probability, as an alternative to `theta`.
            p_lazy: A new laziness.
            **parameters: New values for the parameters that a subclass declares.
        """
        if theta is None and p_jump is None:
            theta = self.theta
            p_jump = self.p_jump
        else:
            theta, p_jump = _angle_and_jump_probability(theta, p_jump)
        p_lazy = self.p_lazy if p_lazy is None else p_lazy
        engine = rebuilt(type(self), theta, p_jump, p_lazy, self.parameters | parameters)
        return _marked(engine, twirled=self.twirled)

    def with_twirling(self, twirl: bool = True) -> Self:
        """Return the same engine with its measurement twirled, as `twirl=True` runs it.

        Every second cycle maps "+" to |1⟩, so that decay no longer favours "+". At p_lazy = 1 there is no
        feedback gate. Without noise nothing changes, and the records are decoded, so 1 still means "−".

        Args:
            twirl: False gives the plain engine back.

        Raises:
            NotApplicableError: If the engine's outcomes cannot be swapped without further pulses.

        >>> import qengine as qe
        >>> blind = qe.Engine(p_jump=0.2, p_lazy=1)
        >>> chip = qe.Device.from_noise(t1_us=100, feedforward_ns=2020)
        >>> round(qe.predict(blind, device=chip).true_steady_step, 4)
        0.0485
        >>> abs(qe.predict(blind.with_twirling(), device=chip).true_steady_step) < 1e-9
        True
        """
        if checks.flag("twirl", twirl) == self.twirled:
            return self
        engine = _marked(copy.copy(self), twirled=bool(twirl))
        if twirl and type(self).circuit is not BaseEngine.circuit:
            raise NotApplicableError(
                f"this engine cannot be twirled: {type(self).__name__} writes its whole circuit itself, and "
                "twirling changes the stages of a cycle"
            )
        if twirl:
            read_cycle(engine)  # This raises if the gates do not allow it.
        return engine

    @property
    def twirled(self) -> bool:
        """Whether the measurement is twirled. See `with_twirling`."""
        return bool(vars(self).get("_twirled", False))

    @property
    def ancilla(self) -> int:
        """The index of the laziness ancilla."""
        return self.qubits

    @property
    def cycle_period(self) -> int:
        """The number of cycles after which the gates repeat, at most 20."""
        return 1

    @property
    def circuit_period(self) -> int:
        """The number of cycles after which the circuit repeats: `cycle_period`, made even by twirling."""
        period = checks.integer("cycle_period", self.cycle_period, 1, MAX_PERIOD)
        return math.lcm(period, 2) if self.twirled else period

    @property
    def place_in_period(self) -> int:
        """Within a stage method, the position in the period of the cycle being written, counted from 0."""
        return int(vars(self).get("_place", 0))

    @property
    def attentive_gaps(self) -> tuple[int, ...] | None:
        """The numbers of cycles from one attentive cycle to the next, or None if there is no schedule.

        A schedule is also the claim that the records follow the paper's chain in all other respects.
        """
        return None

    @property
    def work_quantum(self) -> float:
        """The work of one step in units of the energy gap, W_θ/ħω = sin(θ)/2."""
        # The smaller of the two angles makes it exactly 0 at θ = π.
        return math.sin(min(self.theta, math.pi - self.theta)) / 2

    @property
    def drive_time(self) -> float | None:
        """The duration of a cycle in units of 1/Ω, or None if no Rabi drive sets it."""
        return self.theta

    @property
    def counted_energy(self) -> CountedEnergy:
        """The qubits whose energy makes up the true work, each with its gap."""
        return CountedEnergy({self.energy_qubit: 1.0})

    def prepare(self, circuit: QuantumCircuit) -> None:
        """Add the gates that bring the working qubits from the ground state to the start of the first cycle.

        That should be the state "+", in which a lucky cycle leaves them. The analysis of records assumes
        it, and warns if the gates prepare another state.

        Args:
            circuit: The circuit to add to. The working qubits come first, and the ancilla last.
        """
        raise InputError(f"{type(self).__name__} needs a method prepare(circuit)")

    def toss(self, circuit: QuantumCircuit, record: ClassicalRegister) -> None:
        """Add the measurement of a fresh ancilla, which reads 1, or lazy, with probability `p_lazy`.

        Args:
            circuit: The circuit to add to.
            record: The cycle's two bits. The result goes to bit 1.
        """
        circuit.reset(self.ancilla)
        circuit.ry(rotation_angle(self.p_lazy), self.ancilla)
        circuit.measure(self.ancilla, record[1])

    def needs_feedback(self, record: ClassicalRegister) -> tuple[ClassicalRegister, int]:
        """Return the condition "unlucky and attentive", for `circuit.if_test`.

        Args:
            record: The cycle's two bits.
        """
        return record, CORRECTED ^ self.lucky_bit

    def step(self, was_minus: bool, outcome: bool, lazy: bool) -> int:
        """Return the recorded work of a cycle, which is −1, 0 or 1 quanta.

        Args:
            was_minus: Whether the cycle began in the state "−".
            outcome: Whether its outcome was "−".
            lazy: Whether it skipped the feedback.
        """
        raise InputError(f"{type(self).__name__} needs a method step(was_minus, outcome, lazy)")

    def circuit(self, cycles: int) -> QuantumCircuit:
        """Return the dynamic circuit. Cycle t writes to its own two-bit register, named `c<t>`.

        The circuit's metadata name the engine, so that its result is not mistaken for that of another.

        Args:
            cycles: The number of cycles.

        >>> import qengine as qe
        >>> qe.Engine(p_jump=0.2, p_lazy=0.7).circuit(3).count_ops()["measure"]
        6
        """
        cycles = checks.cycles(cycles)
        preparation = blank_circuit(self.qubits + 1)
        self.prepare(preparation)
        places = []
        for place, decoding in enumerate(decodings_of(self)[:cycles]):
            stages = _stages_at(self, place % self.cycle_period)
            places.append(Cycle(preparation, twirled_stages(stages, decoding) if any(decoding) else stages))
        circuit = Cycle.in_turn(places).repeat(cycles)
        with contextlib.suppress(InputError):  # An engine that cannot be stored can still run.
            circuit.metadata["qengine"] = {"engine": engine_to_dict(self), "cycles": cycles}
        return circuit


def _angle_and_jump_probability(theta: float | None, p_jump: float | None) -> tuple[float, float]:
    """Return θ and p_jump = sin²(θ/2), of which exactly one must be given."""
    if theta is not None and p_jump is not None:
        raise InputError("give theta or p_jump, not both: p_jump = sin²(theta/2)")
    if theta is not None:
        theta = checks.angle("theta", theta)
        return theta, math.sin(theta / 2) ** 2
    if p_jump is not None:
        p_jump = checks.probability("p_jump", p_jump)
        return rotation_angle(p_jump), p_jump
    raise InputError("give theta or p_jump")


def _marked(engine: EngineType, *, twirled: bool) -> EngineType:
    """Return an engine that nothing else refers to yet, after setting whether it is twirled."""
    if twirled or engine.twirled:
        set_attributes(engine, _twirled=twirled)
    return engine


def twirled_if(engine: BaseEngine, twirl: bool) -> BaseEngine:
    """Return the engine that the argument `twirl` asks for. One that is twirled already stays so."""
    check_engine(engine)
    return engine.with_twirling() if checks.flag("twirl", twirl) else engine


def decodings_of(engine: BaseEngine) -> tuple[Decoding, ...]:
    """Return how the bits of each cycle of the circuit's period are decoded."""
    places = range(engine.circuit_period)
    if not engine.twirled:
        return (PLAIN,) * len(places)
    return tuple(Decoding(swapped=place % 2 == 1, always_lazy=engine.p_lazy == 1) for place in places)


def _stages_at(engine: BaseEngine, place: int) -> dict[str, QuantumCircuit]:
    """Return the circuit of each stage, for the cycle at this position in the period."""
    from qiskit.circuit import CircuitError

    if place:
        engine = copy.copy(engine)
        set_attributes(engine, _place=place)
    class_name = type(engine).__name__
    stages = {}
    for name in engine.stages:
        if not hasattr(engine, name):
            raise InputError(f"{class_name} needs a method {name}(circuit, record)")
        add_gates = getattr(engine, name)
        stage = blank_circuit(engine.qubits + 1)
        try:
            add_gates(stage, stage.cregs[0])
        except (IndexError, CircuitError) as error:
            if not _OUT_OF_RANGE.match(str(error)):
                raise
            raise InputError(
                f"{class_name}.{name} names a bit or a qubit that is not there ({error}). A cycle "
                "has two bits, record[0] for the outcome and record[1] for the laziness, and cannot read "
                f"those of earlier cycles; its qubits are 0 to {engine.qubits}, the ancilla last"
            ) from error
        stages[name] = stage
    return stages


def read_cycle(engine: BaseEngine, cycles: int = 1) -> Cycle:
    """Return the cycle that `engine.circuit(cycles)` repeats, with its whole period.

    It is read back from the circuit, so that it also holds for a subclass that overrides `circuit`.

    Raises:
        NotApplicableError: If the circuit does not repeat one cycle or period.
    """
    period = engine.circuit_period
    # The inherited `circuit` repeats by construction. Any other has to be read to its end.
    is_inherited = type(engine).circuit is BaseEngine.circuit
    length = period if is_inherited else max(cycles, period)
    cycle = Cycle.from_circuit(engine.circuit(length), period)
    return dataclasses.replace(cycle, engine=engine, decodings=decodings_of(engine))


def step_table(engine: BaseEngine) -> NDArray[np.int8]:
    """Return `engine.step` as a table in quanta, with the axes (was_minus, symbol) and the shape (2, 4)."""
    table = []
    for was_minus in (False, True):
        table.append(
            [engine.step(was_minus, bool(symbol & 1), bool(symbol & 2)) for symbol in range(SYMBOLS)]
        )
    if any(step not in (-1, 0, 1) for row in table for step in row):
        raise InputError(f"{type(engine).__name__}.step must return -1, 0 or 1, got {table}")
    return np.array(table, dtype=np.int8)


def state_after(symbols: NDArray[np.integer]) -> NDArray[np.bool_]:
    """Return, for each symbol, whether its cycle ends in the state "−"."""
    return np.equal(symbols, UNCORRECTED)


def check_engine(engine: object) -> BaseEngine:
    """Return the argument if it is an engine, and otherwise raise an `InputError`."""
    if not isinstance(engine, BaseEngine):
        raise InputError(f"engine must be an engine, such as qe.Engine(...), got {reprlib.repr(engine)}")
    return engine


def _engine_class(kind: str) -> type[BaseEngine]:
    if kind not in KINDS:
        raise InputError(
            f"unknown engine {kind!r}; the known ones are {', '.join(sorted(KINDS))}. "
            "An engine of your own is known once its class is defined"
        )
    return KINDS[kind]


def make_engine(
    kind: str,
    /,
    *,
    theta: float | None = None,
    p_jump: float | None = None,
    p_lazy: float,
    **parameters: object,
) -> BaseEngine:
    """Return an engine of the class that has this `kind`. The other arguments are those of `BaseEngine`."""
    theta, p_jump = _angle_and_jump_probability(theta, p_jump)
    return rebuilt(_engine_class(kind), theta, p_jump, p_lazy, parameters)


def engine_to_dict(engine: BaseEngine) -> StoredEngine:
    """Return an engine as JSON.

    Raises:
        InputError: If the engine could not be built again from that JSON.
    """
    class_name = type(engine).__name__
    if not hasattr(engine, "kind"):
        raise InputError(f'{class_name} needs a name: set kind = "..." in the class')
    stored = StoredEngine(kind=engine.kind, theta=engine.theta, p_jump=engine.p_jump, p_lazy=engine.p_lazy)
    parameters = engine.parameters
    if parameters:
        stored["parameters"] = as_json(parameters, class_name)
        engine.replace()  # This raises if the constructor does not take the parameters.
    if engine.twirled:
        stored["twirl"] = True
    return stored


def engine_from_dict(stored: StoredEngine) -> BaseEngine:
    """Return the engine that `engine_to_dict` stored."""
    engine_class = _engine_class(stored["kind"])
    parameters = stored.get("parameters", {})
    engine = rebuilt(engine_class, stored["theta"], stored["p_jump"], stored["p_lazy"], parameters)
    return _marked(engine, twirled=stored.get("twirl") is True)
