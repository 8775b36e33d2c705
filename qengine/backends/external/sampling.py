"""Sends one circuit to a user's backend or sampler, and reads the bits of its shots.

The user's object is never changed. Options go with each call, or onto a copy of the object.
"""

from __future__ import annotations

import copy
import math
import numbers
import re
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qengine.backends.external.recognition import (
    QiskitObject,
    backend_of,
    is_aer_sampler,
    is_aer_simulator,
    is_fake_backend,
    is_instance,
    is_local_simulator,
    is_plain_aer,
)
from qengine.errors import RunError, one_line
from qengine.records.packing import hex_rows
from qengine.records.repeats import are_same_shots
from qengine.storage.batch import Packed

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit.primitives import BaseSamplerV2
    from qiskit.providers import BackendV2
    from qiskit.result import Result

#: The names under which backends and samplers take a seed.
_SEED_OPTIONS = ("seed_simulator", "seed")
#: With shot branching, Aer sorts the shots and gets the statistics of readout errors wrong.
_AER_OPTIONS = {"shot_branching_enable": False}


class Shots(NamedTuple):
    """What one job returned."""

    #: The classical bits, of shape (shots, bytes). Bit i of a row is the circuit's classical bit i.
    rows: Packed
    #: False if the backend gave only counts. The rows are then shuffled.
    ordered: bool = True
    #: The shots of the result's counts in a random order, if they are not those of its memory in `rows`.
    counted: Packed | None = None


def working_copy(given: QiskitObject) -> QiskitObject:
    """Return the object to send jobs to. That is a copy if the object would change itself as it runs.

    A fake chip makes its noise model at its first job, and stores it among its options. The copy runs one
    shot here, so that its options show the noise that its jobs will have. A simulator with shot branching is
    copied to turn that off, since IBM's sampler passes no options on to it.
    """
    backend = backend_of(given)
    if backend is None or not is_local_simulator(given):
        return given
    branches = is_aer_simulator(backend) and getattr(backend.options, "shot_branching_enable", False)
    if not (branches or is_fake_backend(backend)):
        return given
    from qiskit import QuantumCircuit

    copied_backend = copy.copy(backend)
    copied_backend._options = copy.copy(backend.options)
    if branches:
        copied_backend.set_options(**_AER_OPTIONS)
    else:
        one_reading = QuantumCircuit(1, 1)
        one_reading.measure(0, 0)
        # The shot itself is noiseless, since loading the noise of a whole chip takes Aer many seconds.
        copied_backend.run(one_reading, shots=1, noise_model=None).result()
    if given is backend:
        return copied_backend
    copied_sampler = copy.copy(given)
    copied_sampler._backend = copied_backend
    return copied_sampler


def max_job_shots(given: QiskitObject) -> int | None:
    """Return the most shots that the object takes in one job, or None if it states no limit."""
    backend = backend_of(given)
    limits = [getattr(holder, "max_shots", None) for holder in (given, backend)]
    with suppress(Exception):  # it may have no configuration, or one that a vendor's server must answer
        if backend is not None:
            configuration = backend.configuration()
            is_dictionary = isinstance(configuration, dict)
            limits.append(configuration["max_shots"] if is_dictionary else configuration.max_shots)
    allowed_shots = getattr(getattr(backend, "options", None), "validator", {}).get("shots")
    if isinstance(allowed_shots, tuple):
        limits.append(allowed_shots[1])
    stated = [limit for limit in limits if isinstance(limit, numbers.Real) and 1 <= float(limit) < math.inf]
    return min((int(float(limit)) for limit in stated), default=None)


def run_job(given: QiskitObject, circuit: QuantumCircuit, shots: int, seed: int) -> Shots:
    """Run one job, wait for it, and return its shots. A backend may return fewer than were asked for.

    Args:
        given: The backend or sampler.
        circuit: A circuit in the backend's own instructions.
        shots: The number of shots.
        seed: Replaces the object's own seed for this job, if it takes one.

    Raises:
        RunError: If the job fails, or its result cannot be read.
    """
    try:
        if given is backend_of(given):
            returned = _run_on_backend(given, circuit, shots, seed)
        else:
            returned = _run_on_sampler(_reseeded(given, seed), circuit, shots)
    except Exception as error:  # another vendor's code may raise anything
        raise RunError(f"a job on the {type(given).__name__} failed ({one_line(error)})") from error
    if not len(returned.rows):
        raise RunError(f"a job on the {type(given).__name__} returned no shots")
    counted = None if returned.counted is None else returned.counted[:shots]
    rows = returned.rows
    if len(rows) > shots and not is_local_simulator(given):  # they may be sorted, so the first are no sample
        rows = rows[np.sort(np.random.default_rng(seed).choice(len(rows), shots, replace=False))]
    return returned._replace(rows=rows[:shots], counted=counted)


def _run_on_backend(backend: BackendV2, circuit: QuantumCircuit, shots: int, seed: int) -> Shots:
    options: dict[str, object] = {name: seed for name in _SEED_OPTIONS if hasattr(backend.options, name)}
    if is_local_simulator(backend):
        options |= _AER_OPTIONS
    try:
        job = backend.run(circuit, shots=shots, memory=True, **options)
    except Exception as error:
        # Only a refusal of the option is tried again. After any other error, a job may exist.
        if not re.search(r"\bmemory\b", str(error), re.IGNORECASE) or isinstance(
            error, OSError | MemoryError
        ):
            raise
        job = backend.run(circuit, shots=shots, **options)
    result = job.result()
    if not getattr(result, "success", True):
        raise RuntimeError(result.status)
    return _read_result(
        result, math.ceil(circuit.num_clbits / 8), seed, with_counts=not is_plain_aer(backend)
    )


def _read_result(result: Result, row_bytes: int, seed: int, *, with_counts: bool) -> Shots:
    """Return a result's memory, or else its counts in a random order. `with_counts` compares the two."""
    from qiskit.exceptions import QiskitError

    absent = (QiskitError, AttributeError, NotImplementedError)

    def from_counts() -> Packed:
        counts = result.get_counts(0)
        rows = np.repeat(_as_rows(list(counts), row_bytes), list(counts.values()), axis=0)
        return np.random.default_rng(seed).permutation(rows)

    try:
        memory = _as_rows(result.get_memory(0), row_bytes)
    except absent:
        return Shots(from_counts(), ordered=False)
    if with_counts:
        with suppress(*absent, TypeError):  # some vendors give shares in place of counts
            counted = from_counts()
            if len(counted) == len(memory) and not are_same_shots(memory, counted):
                return Shots(memory, counted=counted)
    return Shots(memory)


def _as_rows(outcomes: list[str], row_bytes: int) -> Packed:
    """Return the rows of outcomes that Qiskit writes as "0x6" or as "01 10", with the first bit last."""
    hexadecimal = []
    for outcome in outcomes:
        is_hexadecimal = outcome.startswith("0x")
        hexadecimal.append(outcome if is_hexadecimal else hex(int(outcome.replace(" ", ""), 2)))
    return hex_rows(hexadecimal, row_bytes)


def _run_on_sampler(sampler: BaseSamplerV2, circuit: QuantumCircuit, shots: int) -> Shots:
    (result,) = sampler.run([circuit], shots=shots).result()
    # Each register has an array of shape (shots, bits).
    registers = [result.data[register.name].to_bool_array(order="little") for register in circuit.cregs]
    bits = np.concatenate(registers, axis=1)
    return Shots(np.packbits(bits, axis=1, bitorder="little"))


def _reseeded(sampler: BaseSamplerV2, seed: int) -> BaseSamplerV2:
    """Return a copy of a sampler with another seed, or the sampler itself if it shows no seed.

    A sampler's `run` takes no options, and Qiskit's samplers have no public way to be copied with others.
    """
    if is_aer_sampler(sampler):
        copied = copy.copy(sampler)
        copied._seed = seed
        copied._options = replace(sampler.options, run_options=sampler.options.run_options | _AER_OPTIONS)
        return copied
    if is_instance(sampler, "qiskit.primitives", "BackendSamplerV2"):
        run_options = dict(sampler.options.run_options or {})
        if is_local_simulator(sampler):
            run_options |= _AER_OPTIONS
        takes_seed = sampler.options.seed_simulator is not None or hasattr(
            sampler.backend.options, "seed_simulator"
        )
        copied = copy.copy(sampler)
        copied._options = replace(
            sampler.options, seed_simulator=seed if takes_seed else None, run_options=run_options
        )
        return copied
    if hasattr(getattr(getattr(sampler, "options", None), "simulator", None), "seed_simulator"):
        return _reseeded_ibm_sampler(sampler, seed)
    return sampler


def _reseeded_ibm_sampler(sampler: BaseSamplerV2, seed: int) -> BaseSamplerV2:
    """IBM's sampler of a fake chip or of Aer keeps its seed in `options.simulator`."""
    options = copy.copy(sampler.options)
    options.simulator = copy.copy(options.simulator)
    options.simulator.seed_simulator = seed
    return type(sampler)(mode=backend_of(sampler), options=options)
