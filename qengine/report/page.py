"""The report: one HTML page that needs no other file and no network."""

from __future__ import annotations

import base64
from collections.abc import Callable, Iterator
from functools import partial
from importlib import resources
from pathlib import Path

import jinja2

from qengine import __version__, checks
from qengine.analysis.statistics.estimates import Statistics
from qengine.analysis.verdict.verdict import LEVEL, Verdict, in_words, p_text, side_by_side
from qengine.devices.config import DeviceLike
from qengine.devices.device import Device
from qengine.devices.lowering import lower
from qengine.engines.base import read_cycle
from qengine.errors import NotApplicableError
from qengine.files import PathLike, as_path, make_folder, write_atomically
from qengine.records.records import Records
from qengine.report import plots, style
from qengine.report.subject import Subject
from qengine.report.svg import circuit_svg, figure_svg
from qengine.storage.folder import check_not_stored
from qengine.tables import run_size

_PANELS: list[tuple[str, str, Callable[..., object]]] = [
    ("Mean work", "One quantum is the work of one step.", plots.mean_work),
    ("Variance", "How far single shots stray from the mean.", plots.work_variance),
    (
        "Mean squared displacement",
        "A slope of 1 is diffusion, and 2 a drift.",
        plots.mean_squared_displacement,
    ),
    ("Diffusion exponent", "It is 1 for diffusion, and 2 for a drift.", plots.diffusion_exponent),
    ("Work distribution", "The work of each shot after its last cycle.", plots.work_distribution),
    ("First passage", "Shots that never arrived are censored, and count in the total.", plots.first_passage),
    ("Waiting time in +", "Stays that the end of a shot cut short are allowed for.", plots.waiting_time),
    (
        "Waiting time in −",
        "It lasts while cycles are lazy and do not jump.",
        partial(plots.waiting_time, state="-"),
    ),
    ("Measurement heat", "The energy that measuring brings in, which pays for the work.", plots.mean_heat),
]


def write_report(
    records: Records | Statistics,
    path: PathLike,
    *,
    device: DeviceLike | None = None,
    threshold: int | None = None,
    ratio: float | None = None,
) -> Path:
    """Write the page, with a verdict for the ideal theory and one for the device, if there is one.

    The options are those of `qe.compare`, but `device` defaults to the device of the records.
    """
    target = as_path("path", path)
    ratio = None if ratio is None else checks.positive("ratio", ratio)
    check_not_stored(target)
    subject = Subject.of(records, device, threshold)
    make_folder(target.parent)
    write_atomically(target, render(subject, verdicts_on(subject, ratio)))
    return target


def verdicts_on(subject: Subject, ratio: float | None) -> list[Verdict]:
    return [Verdict(subject.found, reference, ratio) for reference in subject.references]


def render(subject: Subject, verdicts: list[Verdict]) -> str:
    source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    rows, header = side_by_side(verdicts)
    device = subject.references[-1].device
    return environment.from_string(source).render(
        found=subject.found,
        size=run_size(subject.found.shots, subject.found.cycles),
        verdicts=verdicts,
        rows=rows,
        header=header,
        p_text=p_text,
        in_words=in_words,
        level=LEVEL,
        panels=list(_panels(subject, verdicts[0].ratio)),
        circuits=list(_circuits(subject)),
        device=device,
        qubits=_qubit_rows(device) if device else [],
        version=__version__,
    )


def _embedded(svg: str) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode()


def _panels(subject: Subject, ratio: float | None) -> Iterator[tuple[str, str, str]]:
    """The title, the caption and the image of each plot."""
    drawn = list(_PANELS)
    if subject.records is not None:
        drawn.insert(0, ("Trajectories", "Each thin line is one shot.", plots.trajectories))
    if ratio is not None:
        caption = "Work less the cost of erasing the outcomes. The point is inferred from the records."
        drawn.append(("Net gain", caption, partial(plots.power, ratio=ratio)))
    for title, caption, plot in drawn:
        figure = style.offscreen_figure()
        plot(subject, ax=figure.add_subplot())
        yield title, caption, _embedded(figure_svg(figure))


def _circuits(subject: Subject) -> Iterator[tuple[str, str]]:
    engine, device = subject.found.engine, subject.found.origin.device
    yield "The preparation and the first cycle.", _embedded(circuit_svg(engine.circuit(1)))
    if device is not None:
        try:
            native = lower(read_cycle(engine), device).cycle.repeat(1)
        except NotApplicableError:
            return
        yield f"The same in the native gates of {device.name}.", _embedded(circuit_svg(native))


def _qubit_rows(device: Device) -> list[list[str]]:
    rows = []
    for number, qubit in device.calibration.qubits.items():
        times = [f"{value:.4g}" if value else "∞" for value in (qubit.t1_us, qubit.t2_us)]
        errors = [
            f"{value:.3%}"
            for value in (qubit.p0_given_1, qubit.p1_given_0, qubit.gate_error, qubit.reset_error)
        ]
        rows.append([str(number), *times, f"{qubit.measure_ns:g}", f"{qubit.reset_ns:g}", *errors])
    return rows
