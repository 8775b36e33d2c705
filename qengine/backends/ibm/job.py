"""One IBM job, and the states that it passes through."""

import secrets
from dataclasses import dataclass, field
from enum import StrEnum

from qengine.backends.ibm.packing import JobSize

#: The start of the random tag that identifies one attempt to send a job.
REQUEST_TAG_PREFIX = "qr-"


class State(StrEnum):
    """The state of a job. The values are stored in folders and printed."""

    #: No request has been made yet.
    UNSENT = "not sent"
    #: A request may have reached IBM, but no answer was seen.
    UNCONFIRMED = "unconfirmed"
    #: It waits in IBM's queue.
    QUEUED = "queued"
    #: It is on the QPU.
    RUNNING = "running"
    #: It has succeeded, and its result is still to be downloaded.
    DONE = "done"
    #: Its result is in the folder.
    FETCHED = "fetched"
    #: It ended with an error.
    FAILED = "failed"
    #: IBM stopped it at its cap on QPU time.
    TIMED_OUT = "timed out"
    #: The user or IBM cancelled it.
    CANCELLED = "cancelled"
    #: IBM no longer has it.
    MISSING = "missing"
    #: It succeeded, but its result is empty or unreadable. Shots that a result lacks have this state too.
    NO_RESULT = "no result"
    #: It was too large, and smaller jobs have replaced it.
    SPLIT = "split"
    #: Another job has taken its place, perhaps with a longer delay or shorter shots.
    REPLACED = "replaced"
    #: IBM reports a state that this release does not know. The job's `reason` holds IBM's name for it.
    UNKNOWN = "unknown"


#: The states of jobs that a submission still has to send.
TO_SEND = (State.UNSENT, State.UNCONFIRMED)
#: The states of jobs that IBM has, and that may not have ended.
UNDER_WAY = (State.QUEUED, State.RUNNING, State.UNKNOWN)
#: The states of jobs that gave no shots. Only `retry` sends them again.
LOST = (State.FAILED, State.TIMED_OUT, State.CANCELLED, State.MISSING, State.NO_RESULT)
#: The states of jobs that have run to their end.
SUCCEEDED = (State.DONE, State.FETCHED)
#: The states of jobs whose shots are left to later jobs.
SUPERSEDED = (State.SPLIT, State.REPLACED)


@dataclass
class Job(JobSize):
    """One job of a folder, with all that is known about it."""

    #: Its state when IBM was last asked, such as "queued" or "fetched".
    state: State = State.UNSENT
    #: IBM's id of the job, once that is known.
    id: str | None = None
    #: IBM's id of the Batch that it was sent in, or None in job mode.
    batch: str | None = None
    #: Why it failed, was cancelled or has no result.
    reason: str | None = None
    #: The QPU time that IBM billed, or None while that is unknown.
    used_seconds: float | None = None
    #: The state of each copy that a repeated request created, by the copy's id.
    duplicates: dict[str, str] = field(default_factory=dict)
    #: The ids of earlier attempts, which were lost and then sent again.
    earlier: list[str] = field(default_factory=list)
    #: A random tag for each attempt, the present one last. A copy of the folder draws other tags for the jobs
    #: that it adds, so the two folders never confuse their jobs. Format 1 has no such tags.
    requests: list[str] = field(default_factory=list)
    #: The QPU time that the earlier attempts were billed.
    earlier_seconds: float = 0.0
    #: The number of executions that came back, if that was less than `shots`.
    arrived: int | None = None
    #: The number of the job whose missing shots this one supplies, after a short result or a failure.
    completes: int | None = None
    #: The feed-forward wait in IBM's schedule of the job, in nanoseconds.
    wait_ns: float | None = None
    #: Why the folder lacks the calibration of the time when the job ran. None if it has it.
    uncalibrated: str | None = None
    #: The resource units that IBM billed, or None while that is unknown.
    used_units: float | None = None
    #: The resource units that the earlier attempts were billed.
    earlier_units: float = 0.0
    #: When it began to run, as an ISO date and time, or None while that is unknown.
    ran_at: str | None = None
    #: The lanes of its circuits that it runs, if IBM could not run them all at once.
    lanes: list[int] | None = None
    #: The cycles in its shots, if IBM could not run the planned number.
    cycles: int | None = None
    #: Its delay between shots in microseconds, if that is not the delay of the folder's first submission.
    delay_us: float | None = None
    #: The executions that were planned beyond `shots`, and were given up to stay within the budget.
    forgone: int = 0
    #: Whether it is a trial, on whose success the other jobs of its shape wait.
    trial: bool = False

    @property
    def planned(self) -> int:
        """The executions for which it holds the numbers of shots, including those that were given up."""
        return self.shots + self.forgone

    @property
    def shown_state(self) -> str:
        """The state as it is printed, with IBM's name for an unknown state."""
        if self.state == State.UNKNOWN:
            return f"in the state {self.reason}"
        return self.state

    def successor(self, completes: int | None) -> "Job":
        """Return an unsent job with the same contents, which supplies the shots of the job `completes`."""
        return Job(
            self.circuits,
            self.shots,
            self.estimated_seconds,
            self.max_seconds,
            completes=completes,
            lanes=self.lanes,
            cycles=self.cycles,
            delay_us=self.delay_us,
            forgone=self.forgone,
            trial=self.trial,
        )

    def reopen(self) -> None:
        """Begin a new attempt, so that the next submission sends the job."""
        if self.id:
            self.earlier.append(self.id)
        self.earlier.extend(self.duplicates)
        self.earlier_seconds += self.used_seconds or 0.0
        self.earlier_units += self.used_units or 0.0
        self.requests.append(REQUEST_TAG_PREFIX + secrets.token_hex(8))
        self.state = State.UNSENT
        self.duplicates = {}
        self.id = None
        self.batch = None
        self.reason = None
        self.used_seconds = None
        self.ran_at = None
        self.used_units = None
