"""The division of an experiment's circuits and executions into jobs, and of the jobs into Batches."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

from qengine.backends.assignment import Assignment, circuits_by_executions, lanes_of_task
from qengine.backends.ibm import limits
from qengine.backends.ibm.billing import LOADING_SECONDS, billed
from qengine.backends.ibm.limits import Load
from qengine.errors import InputError

#: IBM refuses a result that is too large, and names no size, so we make a job for every so many recorded
#: bits. A remainder is not worth the loading time of another job. It is shared out, so a job may have up to
#: twice this size.
RESULT_BITS_PER_JOB = 10**8
#: Circuits share a job up to this share of its capacity for broadcasts. The capacity is our extrapolation,
#: another reading of IBM's figures gives a tenth less, and a job that is too large is charged.
SAFE_BROADCAST_SHARE = Fraction(4, 5)
#: Our limit on the jobs of one submission.
MAX_JOBS = 200
#: By default, IBM stops a job at CAP_FACTOR times its estimated time plus CAP_MARGIN_SECONDS.
CAP_FACTOR = 3
CAP_MARGIN_SECONDS = 10
#: The time from one new job to the next, at IBM's limit.
SECONDS_TO_SEND = 60 / limits.JOBS_PER_MINUTE
#: From its start to its end, a job lasts so many times its billed time. It is the median of published jobs.
_DURATION_PER_BILLED_TIME = 3


@dataclass
class JobSize:
    """The contents and the cost of one job."""

    #: The indices of its circuits among those of the experiment.
    circuits: list[int]
    #: The number of executions of each circuit. An execution gives one shot on each lane.
    shots: int
    #: The estimate of its QPU time, in seconds, before IBM rounds it up.
    estimated_seconds: float
    #: The QPU time at which IBM stops it, in seconds.
    max_seconds: int

    @property
    def billed_seconds(self) -> int:
        """The estimate of its QPU time as IBM will bill it, rounded up to whole seconds."""
        return billed(self.estimated_seconds)


def billed_seconds(jobs: Iterable[JobSize]) -> int:
    """Return the QPU time that IBM will bill for some jobs, each of which is rounded up."""
    return sum(job.billed_seconds for job in jobs)


class _Group(NamedTuple):
    """Circuits that go into jobs together."""

    circuits: list[int]
    #: The QPU time of one execution of all of them.
    seconds: float
    #: The most executions that IBM and the user allow in one job.
    max_executions: int
    #: The executions that record `RESULT_BITS_PER_JOB` bits.
    preferred_executions: int

    def job_count(self, executions: int) -> int:
        """Return the number of jobs that so many executions need."""
        required = math.ceil(Fraction(executions, self.max_executions))
        return max(required, executions // self.preferred_executions)


def jobs_for(
    loads: Sequence[Load],
    layout: Assignment,
    executions: Sequence[int],
    shots_per_job: int | None,
    loading: float,
) -> list[JobSize]:
    """Return the jobs of an experiment. Circuits that run equally often share jobs.

    Args:
        loads: The load of each circuit.
        layout: The task on each lane of each circuit.
        executions: How often each circuit is to run.
        shots_per_job: The user's limit on the shots of one task in a job, or None.
        loading: The QPU time that it takes to load a job, in seconds.

    Returns:
        The jobs, in the order in which to send them.

    Raises:
        InputError: A circuit fits in no job, or more than `MAX_JOBS` are needed.
    """
    jobs_by_progress = []
    for count, circuits in circuits_by_executions(executions).items():
        first_task = min(min(layout[circuit]) for circuit in circuits)
        jobs = split_into_jobs(
            [loads[circuit] for circuit in circuits],
            count,
            shots_per_job=shots_per_job,
            shots_per_execution=len(lanes_of_task(layout, first_task)),
            loading=loading,
        )
        for position, job in enumerate(jobs):
            renumbered = replace(job, circuits=[circuits[index] for index in job.circuits])
            jobs_by_progress.append(((position + 0.5) / len(jobs), renumbered))
    _check_job_count(len(jobs_by_progress))
    return _interleaved(jobs_by_progress)


def split_into_jobs(
    loads: Sequence[Load],
    executions: int,
    *,
    shots_per_job: int | None = None,
    shots_per_execution: int = 1,
    loading: float = LOADING_SECONDS,
) -> list[JobSize]:
    """Return few jobs of even size that keep every limit, for circuits that all run equally often.

    Args:
        loads: The load of each circuit.
        executions: How often each circuit is to run.
        shots_per_job: The user's limit on the shots of one task in a job, or None.
        shots_per_execution: The shots that this task gets when each circuit runs once.
        loading: The QPU time that it takes to load a job, in seconds.

    Returns:
        The jobs, in the order in which to send them.

    Raises:
        InputError: A circuit fits in no job, or more than `MAX_JOBS` are needed.
    """
    user_limit = executions if shots_per_job is None else max(1, shots_per_job // shots_per_execution)
    groups = [_sized_group(circuits, loads, user_limit, loading) for circuits in _group_circuits(loads)]
    _check_job_count(len(groups))
    if sum(group.job_count(executions) for group in groups) > MAX_JOBS:
        jobs_per_group = MAX_JOBS // len(groups)
        executions_per_job = min(min(group.max_executions, group.preferred_executions) for group in groups)
        fitting = jobs_per_group * executions_per_job * shots_per_execution
        raise InputError(f"shots must be at most {fitting:,} more at a time, which make {MAX_JOBS} jobs")

    jobs_by_progress = []
    for group in groups:
        count = group.job_count(executions)
        even_share, remainder = divmod(executions, count)
        for index in range(count):
            size = even_share + 1 if index < remainder else even_share
            jobs_by_progress.append((index / count, job_size(group.circuits, size, group.seconds, loading)))
    return _interleaved(jobs_by_progress)


def job_size(circuits: list[int], executions: int, execution_seconds: float, loading: float) -> JobSize:
    """Return a job with its estimated time and its default cap.

    Args:
        circuits: The indices of its circuits.
        executions: How often each circuit runs.
        execution_seconds: The QPU time of one execution of all its circuits.
        loading: The QPU time that it takes to load a job, in seconds.
    """
    estimate = loading + executions * execution_seconds
    return JobSize(circuits, executions, estimate, default_cap(estimate))


def default_cap(estimate: float) -> int:
    """Return the QPU time at which IBM is to stop a job whose estimate no bill has tested, in seconds."""
    return min(math.ceil(CAP_FACTOR * estimate + CAP_MARGIN_SECONDS), limits.MAX_JOB_SECONDS)


def batch_sizes(jobs: Sequence[JobSize], lifetime: float) -> list[int]:
    """Return the number of jobs in each Batch.

    Its jobs must be sent within half of its lifetime, and are expected to have ended within all of it.

    Args:
        jobs: The jobs, in the order in which they are sent.
        lifetime: The lifetime of a Batch, in seconds.
    """
    sizes: list[int] = []
    filled_seconds = 0.0
    for job in jobs:
        seconds = max(_DURATION_PER_BILLED_TIME * job.estimated_seconds, 2 * SECONDS_TO_SEND)
        if not sizes or filled_seconds + seconds > lifetime:
            sizes.append(0)
            filled_seconds = 0.0
        sizes[-1] += 1
        filled_seconds += seconds
    return sizes


def _interleaved(jobs_by_progress: list[tuple[float, JobSize]]) -> list[JobSize]:
    """Return jobs in the order of their positions, from 0 to 1, in their own series.

    The series then take turns, so a drift of the chip affects all circuits alike.
    """
    return [job for _, job in sorted(jobs_by_progress, key=lambda entry: entry[0])]


def _check_job_count(jobs: int) -> None:
    if jobs > MAX_JOBS:
        raise InputError(f"these circuits need {jobs:,} jobs, but at most {MAX_JOBS} jobs are sent at a time")


def _group_circuits(loads: Sequence[Load]) -> list[list[int]]:
    """Return groups of consecutive circuits that fit in the controller's memory together, with a margin."""
    groups: list[list[int]] = []
    broadcasts = Fraction(0)
    instructions = 0
    for index, load in enumerate(loads):
        _check_fits_alone(load)
        broadcasts += load.broadcasts_at_worst
        instructions += load.instructions
        if not groups or broadcasts > SAFE_BROADCAST_SHARE or instructions > limits.MAX_INSTRUCTIONS:
            groups.append([])
            broadcasts = load.broadcasts_at_worst
            instructions = load.instructions
        groups[-1].append(index)
    return groups


def _check_fits_alone(load: Load) -> None:
    share = max(load.broadcasts, Fraction(load.instructions, limits.MAX_INSTRUCTIONS))
    if share > 1:
        resource = "conditions" if share == load.broadcasts else "control instructions on a qubit"
        raise InputError(
            f"the circuit has more {resource} than an IBM job holds; "
            f"a circuit with {math.floor(100 / share)}% of its length would fit"
        )


def _sized_group(circuits: list[int], loads: Sequence[Load], user_limit: int, loading: float) -> _Group:
    seconds = sum(loads[index].seconds for index in circuits)
    clbits = sum(loads[index].clbits for index in circuits)
    # The default cap of a job must stay within IBM's limit.
    longest_seconds = (limits.MAX_JOB_SECONDS - CAP_MARGIN_SECONDS) / CAP_FACTOR - loading
    max_executions = min(
        limits.MAX_EXECUTIONS // len(circuits),
        int(longest_seconds / seconds),
        user_limit,
    )
    if max_executions < 1:
        raise InputError(f"one shot must take at most {longest_seconds:,.0f} s, got {seconds:,.0f} s")
    preferred_executions = max(1, RESULT_BITS_PER_JOB // max(1, clbits))
    return _Group(circuits, seconds, max_executions, preferred_executions)
