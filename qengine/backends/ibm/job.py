"""One job, and what has become of it."""

import secrets
from dataclasses import dataclass, field
from enum import StrEnum

from qengine.backends.ibm.limits import JobSize

#: What the tag of a request begins with.
REQUEST = "qr-"


class State(StrEnum):
    UNSENT = "not sent"
    #: A request may have left, and IBM's answer was not seen.
    UNCONFIRMED = "unconfirmed"
    QUEUED = "queued"
    RUNNING = "running"
    DONE = "done"
    FETCHED = "fetched"
    FAILED = "failed"
    TIMED_OUT = "timed out"
    CANCELLED = "cancelled"
    MISSING = "missing"
    #: It ended well, but its result is empty or cannot be read. For the rest of a short result, too.
    NO_RESULT = "no result"
    #: One that this release does not know. IBM's word for it is the job's `reason`.
    UNKNOWN = "unknown"


TO_SEND = (State.UNSENT, State.UNCONFIRMED)
UNDER_WAY = (State.QUEUED, State.RUNNING, State.UNKNOWN)
LOST = (State.FAILED, State.TIMED_OUT, State.CANCELLED, State.MISSING, State.NO_RESULT)


@dataclass
class Job(JobSize):
    """Its circuits are counted in `Ledger.circuits`."""

    state: State = State.UNSENT
    id: str | None = None
    batch: str | None = None
    #: IBM's words on a failure.
    reason: str | None = None
    used_seconds: float | None = None
    #: Copies made by a repeated request, by id, with the state in which each was left.
    duplicates: dict[str, str] = field(default_factory=dict)
    #: The ids of failed attempts that the user has asked to repeat.
    earlier: list[str] = field(default_factory=list)
    #: A random tag for each attempt, the present one last. A copy of the folder draws other ones for the
    #: jobs that it adds, and so never takes this folder's for its own. Format 1 has none.
    requests: list[str] = field(default_factory=list)
    #: The QPU time that the earlier attempts used.
    earlier_seconds: float = 0.0
    #: The executions that came back, if they were fewer than `shots`.
    arrived: int | None = None
    #: The number of the job whose short result this one completes.
    completes: int | None = None
    #: The feed-forward wait in IBM's schedule of the job.
    wait_ns: float | None = None

    @property
    def shown_state(self) -> str:
        return f"in the state {self.reason}" if self.state == State.UNKNOWN else self.state

    def reopen(self) -> None:
        """Make it a job that is still to be sent."""
        self.earlier += [name for name in (self.id, *self.duplicates) if name]
        self.earlier_seconds += self.used_seconds or 0.0
        self.requests.append(REQUEST + secrets.token_hex(8))
        self.state, self.duplicates = State.UNSENT, {}
        self.id = self.batch = self.reason = self.used_seconds = None
