"""Whether a study stays within its budget on the loopback server, with jobs that fail and users who err.

First, a whole study goes to the snapshot of ibm_kingston. Its longest jobs fail with 6073, and those of first
passage with 8045, and a user does only what the messages say. Then random sequences of commands run on short
parts. It needs the `ibm` extra. The server's qubits have no noise.

    python -m benchmarks.spending [--budget 300] [--sequences 30] [options of the study, such as --trial]
"""

import argparse
import os
import tempfile
from collections import Counter
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

from benchmarks.measure import report
from tests.backends.ibm.guard import Guard, environment


def follow_the_messages(server, out: Path, budget: float, options: list[str]) -> None:
    from qengine.report.figures.catalogue import DATA_FIGURES
    from tests.backends.ibm import chips, studies

    server.chips["ibm_kingston"] = chips.snapshot("kingston")
    server.execute = chips.execute_unentangled
    server.with_schedules = False
    studies.fails_by_length(server, too_long=1000, overflows=300)
    first = ["submit", "study", "--device", "ibm_kingston", "--budget", budget, "--out", out]
    for arguments, ended in studies.follow(server, [*first, *options]):
        print("$ qengine", *arguments)
        print(ended.said)
    print(Counter(job.state.get("reason_code", job.status) for job in server.jobs))
    report("billed for all jobs", studies.billed(server.jobs), "s")
    report(
        "billed for the jobs that succeeded", studies.billed(studies.succeeded(server)), "s", at_most=budget
    )
    report("figures drawn", len(list(out.glob("figures/*.pdf"))), at_least=len(DATA_FIGURES))
    report("jobs for a Batch that was idle or had expired", len(server.idle + server.expired), at_most=0)


def random_sequences(server, folder: Path, sequences: int) -> None:
    from tests.backends.ibm import studies

    happened = Counter()
    for seed in range(sequences):
        server.reset()
        with studies.short_parts(server):
            happened += studies.act_at_random(server, folder / str(seed), seed, steps=12)
    print(f"The rule held in {sequences} sequences of 12 commands: {dict(sorted(happened.items()))}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budget", type=float, default=300, help="in seconds; 0 leaves the whole study out")
    parser.add_argument("--sequences", type=int, default=30)
    parser.add_argument("--out", type=Path, help="keep the study in this folder")
    args, options = parser.parse_known_args()

    guard = Guard()
    with tempfile.TemporaryDirectory() as folder:
        os.environ["HOME"] = folder  # the client fixes the path of its account file when it is imported
        from tests.backends.ibm.server import Server

        server = Server()
        guard.port = server.port
        os.environ.update(environment(server.port, Path(folder)))
        clock = SimpleNamespace(sleep=lambda seconds: setattr(server, "clock", server.clock + seconds))
        for module in ("tracking", "hardware", "results", "spending"):
            mock.patch(f"qengine.backends.ibm.{module}.time", clock).start()
        mock.patch("qengine.backends.ibm.spending.monotonic", lambda: server.clock).start()
        if args.budget:
            follow_the_messages(server, args.out or Path(folder) / "paper", args.budget, options)
        if args.sequences:
            random_sequences(server, Path(folder), args.sequences)


if __name__ == "__main__":
    main()
