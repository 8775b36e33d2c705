"""Leaves qubits, lanes and jobs out of the shots of any experiment, before its result is made from them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from qengine.backends.base import Role
from qengine.errors import InputError
from qengine.experiments.base import Findings, TaskShots
from qengine.records.left_out import Selection
from qengine.records.origin import Origin
from qengine.records.records import batches_of
from qengine.records.selection import jobs_in, lanes_in, named, without


def check_selection(selection: Selection, parts: Sequence[TaskShots], kind: str) -> None:
    """Raise `InputError` if a selection names a qubit, a lane or a job that gave no shot.

    Args:
        selection: What the user asked to leave out.
        parts: The shots of each task.
        kind: What the experiment is called.
    """
    batches = [batch for part in parts for batch in part.batches]
    used = {
        "qubit": (selection.qubits, {qubit for part in parts for qubit in _qubits_of(part)}),
        "lane": (selection.lanes, lanes_in(batches)),
        "job": (selection.jobs, jobs_in(batches) - {0}),
    }
    for noun, (asked, present) in used.items():
        unknown = set(asked) - present
        if unknown and not present:
            raise InputError(f"the shots of this {kind} name no {noun}s, so none can be left out")
        if unknown:
            raise InputError(
                f"this {kind} has no {noun} {min(unknown)} with shots; it has {named(noun, sorted(present))}"
            )


def selected(found: Findings, selection: Selection, kind: str) -> Findings:
    """Return the findings without the shots that a selection leaves out. Each origin says what those are.

    Main shots, control runs and energy readings are all treated alike, so every estimate follows.

    Args:
        found: All the shots.
        selection: What to leave out.
        kind: What the experiment is called.
    """
    if not (selection or selection.replaces_stored):
        return found
    parts = [_kept(part, selection) for part in found.parts]
    notes = [_note(selection, found.parts, parts, kind)] if selection else []

    def marked(origin: Origin) -> Origin:
        lanes = sorted({*origin.lanes_left_out, *selection.lanes_on(origin.device)})
        return replace(origin, selection=selection, lanes_left_out=tuple(lanes)).noting(*notes)

    parts = [replace(part, origin=marked(part.origin)) for part in parts]
    for part in parts:
        if part.saved is not None:  # a copy, which `_kept` has made
            part.saved.origin = marked(part.saved.origin)
    return replace(found, parts=parts, origin=marked(found.origin))


def _kept(part: TaskShots, selection: Selection) -> TaskShots:
    """Return the shots of one task that a selection keeps."""
    lanes = lanes_in(part.batches).intersection(selection.lanes_on(part.origin.device))
    if lanes and part.task.summarise:
        raise InputError(
            "leaving out a qubit or a lane needs the records, and only their statistics were kept"
        )
    if part.saved is None:
        batches = without(part.batches, lanes, selection.jobs)
        return replace(part, batches=batches, origin=replace(part.origin, folder=part.folder), counted=None)

    # Saved records carry their control and their measured work themselves.
    keep = ~np.isin(part.saved.lanes, list(lanes)) & ~np.isin(part.saved.jobs, selection.jobs)
    if not keep.any():
        return replace(part, batches=[], saved=None)
    records = part.saved[keep]
    return replace(part, batches=list(batches_of(records)), saved=records)


def _qubits_of(part: TaskShots) -> Iterator[int]:
    """Yield the physical qubits of the lanes that gave a task its shots."""
    for lane in lanes_in(part.batches):
        device = part.origin.device
        if device and device.qubits:
            yield from device.lanes[lane] if device.lanes else device.qubits


def _note(selection: Selection, before: Sequence[TaskShots], after: Sequence[TaskShots], kind: str) -> str:
    """Return the sentence that tells a reader what was left out, and how many shots that cost."""
    names = {Role.MAIN: "shots", Role.CONTROL: "control shots", Role.READINGS: "energy readings"}
    losses = []
    for role, name in names.items():
        total = sum(part.shots for part in before if part.task.role is role)
        kept = sum(part.shots for part in after if part.task.role is role)
        if total:
            losses.append(f"{total - kept:,} of its {total:,} {name}")
    lanes = "A qubit is left out with its whole lane. " if selection.qubits else ""
    return f"This analysis leaves out {selection}. {lanes}The {kind} loses {', '.join(losses)}."
