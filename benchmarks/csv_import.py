"""Export and import 10⁷ rows of CSV. Each import runs in a process of its own, to measure its memory."""

import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import qengine as qe
from benchmarks.measure import describe_machine, report, seconds

ENGINE = qe.Engine(p_jump=0.2, p_lazy=0.7)
SHOTS, CYCLES = 200_000, 50


def random_records() -> qe.Records:
    random = np.random.default_rng(1)
    return qe.Records.from_arrays(ENGINE, *random.integers(0, 2, (2, SHOTS, CYCLES), dtype=bool))


def write_export(path: Path) -> float:
    records = random_records()
    return seconds(lambda: qe.export_csv(records, path))


def write_spreadsheet(path: Path) -> None:
    """The same records in UTF-16, with a title, semicolons, words, and the rows shuffled."""
    records = random_records()
    symbols = (records.outcomes + 2 * records.lazy).ravel()
    endings = ["+;FALSE", "−;FALSE", "+;TRUE", "−;TRUE"]
    with path.open("w", encoding="utf-16", newline="\r\n") as file:
        file.write("Run 7;;;\n\nCycle;Shot;Outcome;Lazy\n")
        for rows in np.array_split(np.random.default_rng(2).permutation(SHOTS * CYCLES), 100):
            pairs = zip(rows.tolist(), symbols[rows].tolist(), strict=True)
            file.write("".join(f"{row % CYCLES};{row // CYCLES + 1};{endings[s]}\n" for row, s in pairs))


def timed_import(path: Path) -> tuple[float, float, float]:
    read: list[qe.Records] = []
    start = time.process_time()
    taken = seconds(lambda: read.append(qe.import_csv(path, ENGINE)))
    busy = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    written = random_records()
    if not (
        np.array_equal(read[0].outcomes, written.outcomes) and np.array_equal(read[0].lazy, written.lazy)
    ):
        raise RuntimeError(f"{path.name} was misread")
    return taken, busy, peak / 1e9


def main() -> None:
    describe_machine()
    context = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder, context.Pool(1, maxtasksperchild=1) as pool:
        clean, untidy = Path(folder, "export.csv"), Path(folder, "spreadsheet.csv")
        report("export of 10^7 rows", pool.apply(write_export, [clean]), "s")
        pool.apply(write_spreadsheet, [untidy])
        for name, path in (("as exported", clean), ("shuffled, UTF-16", untidy)):
            taken, busy, peak = pool.apply(timed_import, [path])
            report(f"import of 10^7 rows, {name}", taken, "s", at_most=15)
            report("  processor time", busy, "s")
            report("  peak memory of the process", peak, "GB", at_most=1)


if __name__ == "__main__":
    main()
