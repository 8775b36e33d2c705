"""The kinds of failure that IBM reports. `remedies` works out how such a job is sent again."""

import re
from enum import Enum

from qengine.backends.ibm.job import SUPERSEDED, Job, State

#: IBM's error codes for a job that reached its cap on QPU time.
TIME_OUT_CODES = (1304, 1305)


class PermanentFailure(Enum):
    """A failure that the same job would meet again, and be charged for again.

    The values are the codes in IBM's registry of errors.
    """

    #: The job has too many executions, or its result is too large.
    TOO_MANY_SHOTS = (1103, 1520, 5302, 6000)
    #: The job's circuits are too long or too many.
    CIRCUITS_TOO_LARGE = (1001, 1102, 6002, 6073)
    #: The controller could not keep up with the shots: a timing error, or a buffer that overflowed.
    DELAY_TOO_SHORT = (8038, 8045)
    #: The backend cannot run the job at any size.
    INVALID = (1002, 1003, 1005, 1517, 1519, 3211, 7000, 7001)


def permanent_failure(job: Job) -> PermanentFailure | None:
    """Return the kind of a job's failure, or None if it has not failed or may succeed next time."""
    if job.state not in (State.FAILED, *SUPERSEDED):
        return None
    code = re.match(r"Error code (\d+)", job.reason or "")
    for failure in PermanentFailure:
        if code and int(code[1]) in failure.value:
            return failure
    # IBM's validation has more codes than we know, and they share these words.
    if "job not valid" in (job.reason or "").lower():
        return PermanentFailure.INVALID
    return None
