"""Where and how an experiment is to be run. Every public function and command fills one request."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from qengine import checks
from qengine.backends.base import SIMULATORS
from qengine.backends.external.recognition import (
    QiskitObject,
    backend_of,
    check_qiskit_object,
    live_ibm_backend,
)
from qengine.backends.ibm.limits import MAX_JOB_SECONDS
from qengine.devices.device import Pilot
from qengine.devices.lanes import Parallel, check_parallel
from qengine.devices.loading import DeviceLike, load_device
from qengine.errors import InputError
from qengine.files import optional_path

if TYPE_CHECKING:
    from qiskit_ibm_runtime import QiskitRuntimeService

#: The names of the backends that come with the package.
BACKENDS = (*SIMULATORS, "ibm")
#: One of those names, or a Qiskit `BackendV2` or `SamplerV2`.
BackendLike: TypeAlias = "str | QiskitObject"

_SIMULATOR_OPTIONS = ("seed", "scheduler", "batch_shots")
#: No chip waits this long between shots, in seconds. A larger value was meant in another unit.
_MAX_REP_DELAY = 0.1


def _option(default: object, description: str, *, calls: str, annotation: str | None = None) -> Any:
    """Return a field that public functions take as a keyword, through `takes_options` of options.py.

    Args:
        default: Its value if it is not given.
        description: Its entry in their docstrings.
        calls: The names of those functions, separated by spaces.
        annotation: The type that users may give, if it is wider than the one that is kept.
    """
    metadata = {"help": description, "calls": calls.split(), "annotation": annotation}
    return field(default=default, metadata=metadata)


@dataclass(frozen=True)
class Request:
    """The options of one call, checked.

    A new option is a field here, which is read where it acts. The public functions that it names then take
    it, and so does every command that has a flag of the same name.

    Raises:
        InputError: If a value is out of range, or an option does not apply to the backend.
    """

    #: One of `BACKENDS`, or the user's Qiskit object. A live IBM backend becomes "ibm", with its device and
    #: its service, so that it takes the same path as any other submission.
    backend: BackendLike = "aer"
    #: The chip to submit to, or whose noise is simulated. None stands for the ideal engine.
    device: DeviceLike | None = None
    #: The experiment's folder, or None to keep the shots in memory.
    out: Path | None = None
    #: The seed of a simulation. With None, that of the folder is taken, or one is drawn.
    seed: int | None = None
    #: What the pilot has shown, once it has been read.
    decided: Pilot | None = None
    #: The QPU time in seconds that a study's whole folder may use. With None, the folder keeps its own.
    budget: float | None = None
    #: The `ibm.circuits.Circuits` that were laid out to fit that budget, so that they are counted only once.
    laid_out: object = None

    qubits: Iterable[int] | None = _option(
        None,
        "The physical qubits, lane after lane, each lane with its ancilla last. By default the best qubits "
        "are chosen.",
        calls="run sweep probe plan submit",
    )
    parallel: Parallel | None = _option(
        None,
        'The number of engines that run side by side on the device, or "max" for all its good lanes. Shots '
        "are counted over all lanes. The default is one, and for a study the best 16.",
        calls="run sweep probe study plan submit",
    )
    fractional: bool = _option(
        False,
        "Whether the drive is one `rx` pulse, in place of two √X pulses and a phase.",
        calls="run sweep probe study plan submit",
    )
    pilot: Path | None = _option(
        None,
        "The folder of an earlier fetched run on the same chip. Qubits that were bad in it are left out, and "
        "its feed-forward wait and its bill correct the estimates.",
        calls="run sweep probe study plan submit",
        annotation="PathLike | None",
    )
    progress: bool | None = _option(
        None,
        "Whether to show a bar. By default one appears after two seconds, on a terminal.",
        calls="run sweep probe study",
    )
    scheduler: str | None = _option(
        None,
        "The address of a Dask scheduler, whose workers then simulate the shots.",
        calls="run sweep probe study",
    )
    batch_shots: int | None = _option(
        None,
        "The shots that are simulated and stored at a time. The records do not depend on it.",
        calls="run",
    )
    yes: bool = _option(
        False,
        "Whether to send jobs that may cost money without asking, to IBM or to your own Qiskit backend.",
        calls="run sweep probe study submit resume",
    )
    retry: bool = _option(
        False,
        "On IBM hardware, whether to send again the jobs that failed, were cancelled or gave no result.",
        calls="run sweep probe study submit resume",
    )
    trial: bool = _option(
        False,
        "On IBM hardware, whether to send only one small job of each shape. The same call without it then "
        "sends the rest.",
        calls="study",
    )
    service: QiskitRuntimeService | None = _option(
        None,
        "On IBM hardware, a `QiskitRuntimeService` to use in place of Qiskit's saved account.",
        calls="run sweep probe study submit resume",
    )
    rep_delay: float | None = _option(
        None,
        "On IBM hardware, the delay between shots in seconds. By default it is IBM's, usually 250e-6.",
        calls="run sweep probe study plan submit resume",
    )
    shots_per_job: int | None = _option(
        None,
        "The most shots in one job, so that a failed job loses less. Each job costs about 2 s more, so by "
        "default there are as few jobs as possible.",
        calls="plan submit",
    )
    max_seconds: int | None = _option(
        None,
        "The QPU time at which IBM stops each job. By default it is three times the job's estimate plus "
        "10 s. In a study with a job that has run, it is 1.5 times the estimate.",
        calls="submit resume",
    )
    assume_if: bool = _option(
        False,
        "Whether your own Qiskit backend runs `if` although its target does not list it. A test with known "
        "results then decides.",
        calls="run sweep probe study",
    )

    @property
    def has_qiskit_object(self) -> bool:
        """Whether the shots run on the user's own backend or sampler."""
        return not isinstance(self.backend, str)

    def __post_init__(self) -> None:
        if self.backend not in BACKENDS:
            check_qiskit_object(self.backend, BACKENDS)
            self._submit_if_live_at_ibm()
        self._check_options_apply()
        self._check_values()

    def _submit_if_live_at_ibm(self) -> None:
        live = live_ibm_backend(self.backend)
        if live is None:
            return
        if backend_of(self.backend) is not self.backend:
            warnings.warn(
                f"Only the backend of this sampler is used, {live.name}. Its options and its session are "
                "not, since qengine makes jobs of its own.",
                stacklevel=7,
            )
        if self.device is None:
            self._set("device", live.name)
        elif self.device != live.name and load_device(self.device).backend != live.name:
            raise InputError(f"backend is {live.name}, but device describes another chip; leave device out")
        self._set("backend", "ibm")
        self._set("service", self.service or live.service)

    def _check_options_apply(self) -> None:
        if self.backend == "ibm":
            for option in _SIMULATOR_OPTIONS:
                if getattr(self, option) is not None:
                    raise for_simulators(option)
        elif self.rep_delay is not None:
            reason = "a simulator starts every shot afresh"
            if self.has_qiskit_object:
                reason = "a Qiskit backend runs with its own options"
            raise InputError(f"rep_delay is for the backend 'ibm'; {reason}")
        if checks.flag("trial", self.trial) and self.backend != "ibm":
            raise InputError("trial is for the backend 'ibm'")
        if checks.flag("assume_if", self.assume_if) and not self.has_qiskit_object:
            raise InputError("assume_if is for a Qiskit backend of your own")
        if self.device is None and self.fractional:
            raise InputError("fractional needs a device")
        if self.device is None and self.pilot is not None:
            raise InputError("pilot needs a device")

    def _check_values(self) -> None:
        """Check each value that is given, and keep it in its normal form, such as a `Path` for a text."""
        if self.fractional is not None:
            self._set("fractional", checks.flag("fractional", self.fractional))
        self._set("pilot", optional_path("pilot", self.pilot))
        if self.rep_delay is not None:
            rule = "a delay in seconds, such as 20e-6 (--rep-delay 20us)"
            self._set("rep_delay", checks.real("rep_delay", self.rep_delay, 0, _MAX_REP_DELAY, rule=rule))
        if self.parallel is not None:
            self._set("parallel", check_parallel(self.parallel))
        self._set("out", optional_path("out", self.out))
        if self.seed is not None:
            self._set("seed", checks.seed(self.seed))
        for option, largest in (("shots_per_job", checks.MAX_SHOTS), ("max_seconds", MAX_JOB_SECONDS)):
            value = getattr(self, option)
            if value is not None:
                self._set(option, checks.integer(option, value, 1, largest))
        # Where money is at stake, a text such as "no" must not count as true.
        if self.backend == "ibm" or self.has_qiskit_object:
            checks.flag("yes", self.yes)
            checks.flag("retry", self.retry)

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)  # The class is frozen.


def is_ibm(backend: object) -> bool:
    """Return whether the argument `backend` means IBM hardware, by name or as a live object."""
    return backend == "ibm" or live_ibm_backend(backend) is not None


def for_simulators(option: str) -> InputError:
    """Return the error for an option of simulators that was given with IBM hardware."""
    return InputError(f"{option} is for simulators, and does not apply to the backend 'ibm'")
