"""The report: one HTML page that needs no other file, no script and no network."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from functools import cache
from importlib import resources
from typing import TYPE_CHECKING

import jinja2

from qengine import __version__
from qengine.devices.device import Device, layouts_of
from qengine.devices.lowering import lower
from qengine.display import Block, Ruling, Table, Text, as_html
from qengine.engines.base import BaseEngine, read_cycle
from qengine.engines.circuits import walk
from qengine.errors import NotApplicableError
from qengine.records.origin import Origin
from qengine.report.blocks import Diagram, Page
from qengine.report.charts import inline
from qengine.report.diagram import as_inline
from qengine.report.style import legible

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


def page_html(page: Page) -> str:
    return legible(_template().render(page=page, version=__version__))


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.globals |= {
        "blocks_html": as_html,
        "sentences": sentences,
        "stages": stages,
        "answer_length": _answer_length,
        "by_kind": _by_kind,
        "chart_svg": inline.chart_svg,
        "legend": inline.legend,
        "circuit_svg": as_inline,
    }
    return environment.from_string(resources.files(__package__).joinpath("page.html").read_text("utf-8"))


def _answer_length(blocks: list[Block]) -> int:
    """The blocks up to the verdict. On a phone the picture follows them, so as to be on the first screen."""
    return next((place + 1 for place, block in enumerate(blocks) if isinstance(block, Ruling)), 1)


def _by_kind(blocks: list[Block]) -> list[tuple[str, list[Block]]]:
    """Runs of blocks of one kind, since plots that follow each other share a grid."""
    return [(kind.__name__, list(run)) for kind, run in itertools.groupby(blocks, type)]


# What the engine is and how it was run, for a reader who has never met it.


_STAGES = {
    "exchange": ("Exchange", "the excitation"),
    "measure": ("Measure", "lucky or not?"),
    "toss": ("Toss", "lazy or not?"),
    "feed_back": ("Correct", "unless lazy"),
    "extract": ("Extract", "the work"),
}


def sentences(engine: BaseEngine, *, with_numbers: bool) -> str:
    measured = "a qubit" if engine.qubits == 1 else f"one of its {engine.qubits} qubits"
    first = (
        f"This engine measures {measured} in every cycle, and draws work from the energy that this puts in."
    )
    if not engine.run_and_tumble and engine.attentive_gaps is None:
        return (
            f"{first} Its gates are those of the class {type(engine).__name__}, with the stages shown here."
        )
    share = f" ({100 * engine.p_lazy:.4g}% of them)" if with_numbers else ""
    share += ", set by a schedule" * (engine.attentive_gaps is not None)
    return (
        f"{first} It corrects an unlucky outcome, except in lazy cycles{share}, which risk losing work "
        "but store nothing to erase."
    )


def stages(engine: BaseEngine) -> list[tuple[str, str]]:
    """The name of each stage, with a few words on it."""
    return [_STAGES.get(name, (name.replace("_", " ").capitalize(), "")) for name in engine.stages]


def engine_rows(engine: BaseEngine, *, with_numbers: bool = True) -> list[list[str]]:
    numbers = {"drive angle θ (rad)": engine.theta, "p_jump": engine.p_jump, "p_lazy": engine.p_lazy}
    return [
        ["engine", getattr(engine, "kind", type(engine).__name__)],
        *([name, f"{value:.6g}"] for name, value in numbers.items() if with_numbers),
        *([name, str(value)] for name, value in engine.parameters.items()),
    ]


def origin_rows(origin: Origin) -> list[list[str]]:
    return [["source", str(origin)], *([] if origin.seed is None else [["seed", str(origin.seed)]])]


# The blocks on a device and on the circuit, which every kind of page has.


_QUBIT_HEADER = (
    "lane",
    "qubit",
    "T1 (µs)",
    "T2 (µs)",
    "1 read as 0",
    "0 read as 1",
    "gate error",
    "reset error",
    "measure (ns)",
    "reset (ns)",
)


def calibrated(device: Device) -> str:
    return device.name + (f", as calibrated on {device.calibration.date}" if device.calibration.date else "")


def device_blocks(engine: BaseEngine, device: Device) -> Iterator[Block]:
    date = f", from {device.calibration.date}" if device.calibration.date else ""
    estimated = "" if device.by_hand or "feedforward_ns" in device.noise else ", which is an estimate"
    given = ", ".join(f"{key} = {value:.4g}" for key, value in device.noise.items())
    how = f"Fitted to {device.fitted_to}" if device.fitted_to else "Set by hand"
    yield Text(
        f"The prediction rests on these figures of {device.name}{date}. The feedback waits for "
        f"{device.feedforward_ns:,.0f} ns{estimated}." + (f" {how}: {given}." if given else "")
    )
    for remark in (*device.assumptions, *device.notes):
        yield Text(f"Note: {remark}.")
    rows = []
    for lane, numbers in enumerate(layouts_of(device)):
        for number in numbers:
            qubit, name = device.calibration.qubits[number], str(number)
            if number == numbers[-1]:
                qubit, name = device.as_ancilla(qubit), f"{name}, ancilla"
            times = [f"{value:.4g}" if value else "∞" for value in (qubit.t1_us, qubit.t2_us)]
            errors = (qubit.p0_given_1, qubit.p1_given_0, qubit.gate_error, qubit.reset_error)
            lengths = (f"{qubit.measure_ns:g}", f"{qubit.reset_ns:g}")
            rows.append([str(lane), name, *times, *(f"{value:.3%}" for value in errors), *lengths])
    unused = ["lane"] * (not device.lanes) + ["reset error", "reset (ns)"] * (not _resets(engine, device))
    kept = [name not in unused for name in _QUBIT_HEADER]
    header, *cells = (list(itertools.compress(row, kept)) for row in (_QUBIT_HEADER, *rows))
    yield Table(cells, header)


def _resets(engine: BaseEngine, device: Device) -> bool:
    """Lanes flip a qubit by the bit that they have read, in place of a reset."""
    native = _native(engine, device)
    return native is None or any(step.name == "reset" for step, _ in walk(native))


def _native(engine: BaseEngine, device: Device) -> QuantumCircuit | None:
    try:
        return lower(read_cycle(engine), device.lane(0)).cycle.repeat(1)
    except NotApplicableError:
        return None


def circuit_blocks(engine: BaseEngine, device: Device | None) -> Iterator[Block]:
    yield Diagram("The preparation and the first cycle.", engine.circuit(1))
    if device is not None and (native := _native(engine, device)) is not None:
        yield Diagram(
            f"The same in the native gates of {device.name}{', in one lane' * bool(device.lanes)}.",
            native,
        )
