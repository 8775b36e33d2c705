"""The state of a folder's IBM jobs, as users see it."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from qengine.backends.ibm.errors import advice
from qengine.backends.ibm.ledger import TO_SEND, UNDER_WAY, Job, Ledger, State
from qengine.tables import figure, html_table, text_table

_HEADER = ("job", "id", "shots", "state", "QPU seconds used", "duplicates")


@dataclass(frozen=True, repr=False)
class Status:
    """What `qe.submit`, `qe.status` and `qe.cancel` return. Each job has `id`, `state` and `shots`."""

    folder: Path
    backend: str
    jobs: tuple[Job, ...]
    #: What went wrong, and what to do next.
    notes: tuple[str, ...]

    @classmethod
    def of(cls, ledger: Ledger) -> Status:
        notes = advice(ledger)
        if ledger.numbered(*TO_SEND):
            notes.append("The submission was cut short. Repeat its command to send the rest.")
        if ledger.numbered(State.DONE):
            notes.append(f"Get the results with: qengine fetch {ledger.folder}")
        elif ledger.numbered(*UNDER_WAY):
            notes.append(f"The jobs run without this computer. Later: qengine fetch {ledger.folder}")
        return cls(ledger.folder, ledger.backend, tuple(ledger.jobs), tuple(notes))

    @property
    def job_ids(self) -> list[str]:
        return [job.id for job in self.jobs if job.id]

    @property
    def finished(self) -> bool:
        """Whether every job has ended, well or not."""
        return all(job.state not in (*TO_SEND, *UNDER_WAY) for job in self.jobs)

    def to_dict(self) -> dict[str, Any]:
        return {
            "folder": str(self.folder),
            "backend": self.backend,
            "finished": self.finished,
            "jobs": [asdict(job) for job in self.jobs],
            "notes": list(self.notes),
        }

    def _rows(self) -> list[list[str]]:
        return [
            [
                str(number),
                job.id or "–",
                f"{job.shots:,}",
                job.state,
                figure(job.used_seconds),
                ", ".join(f"{name} ({state})" for name, state in job.duplicates.items()) or "–",
            ]
            for number, job in enumerate(self.jobs, 1)
        ]

    def __repr__(self) -> str:
        return "\n".join([f"{self.folder} on {self.backend}", text_table(self._rows(), _HEADER), *self.notes])

    def _repr_html_(self) -> str:
        caption = " ".join([f"{self.folder} on {self.backend}.", *self.notes])
        return html_table(self._rows(), _HEADER, caption=caption)
