"""What `run`, `analyze`, `import` and `fetch` do with records: judge them, write the report, and print."""

import argparse
from pathlib import Path
from typing import Any

from qengine.cli import options
from qengine.cli.output import print_json, tell
from qengine.errors import InputError, RunError


def judge(
    records: Any,
    folder: str | Path,
    args: argparse.Namespace,
    *,
    device: Any = None,
    remember: bool = True,
    **more_json: Any,
) -> None:
    """With `remember`, the folder keeps --threshold and --ratio, and later analyses default to them."""
    from qengine.analysis.verdict.verdict import as_text
    from qengine.engines.base import engine_to_dict
    from qengine.files import write_atomically
    from qengine.report.page import render, verdicts_on
    from qengine.report.subject import Subject
    from qengine.storage.folder import RunFolder

    stored, given = RunFolder.open(folder), options.analysis_from(args)
    analysis = stored.info["analysis"] | given
    subject = Subject.of(records, device, analysis.get("threshold"))
    verdicts = verdicts_on(subject, analysis.get("ratio"))
    if remember and given:
        with RunFolder.claim(folder) as writer:
            writer.update(analysis=analysis)
    if not args.json:
        print(as_text(verdicts), flush=True)
    report: Path | None = stored.path / "report.html"
    try:
        write_atomically(stored.path / "report.html", render(subject, verdicts))
    except (RunError, InputError) as error:
        if remember:
            raise
        report = None  # an archived run may be read-only, and can still be judged
        tell(f"qengine: warning: {error}")
    if not args.json:
        print(f"\nReport: {report}" if report else "")
        return
    found, origin = subject.found, subject.found.origin
    print_json(
        {
            "engine": engine_to_dict(found.engine),
            "shots": found.shots,
            "cycles": found.cycles,
            "seed": origin.seed,
            "backend": origin.backend,
            "origin": str(origin),
            "simulated": origin.simulated,
            "device": origin.device.name if origin.device else None,
            "qubits": origin.device.qubits if origin.device else None,
            "threshold": found.threshold,
            "censored": found.censored,
            "ratio": verdicts[0].ratio,
            **verdicts[0].to_dict(),
            "device_verdict": verdicts[1].to_dict() if len(verdicts) > 1 else None,
            "notes": origin.notes,
            "folder": stored.path,
            "report": report,
            **more_json,
        }
    )
