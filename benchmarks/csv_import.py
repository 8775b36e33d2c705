"""Export and import 10⁷ rows of CSV, against the first release. It takes about a minute.

Each import runs in a process of its own, to measure its memory.
"""

import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import qengine as qe
from benchmarks.measure import describe_machine, release, report, seconds, with_source

ENGINE = qe.Engine(p_jump=0.2, p_lazy=0.7)
SHOTS, CYCLES, ROUNDS = 200_000, 50, 3

# The small file comes first, so that compiling is not timed. Linux keeps a parent's peak in ru_maxrss,
# which is why this process never holds more than a piece of a table.
IMPORT = """
import resource, sys, time
import numpy as np, qengine as qe
engine = qe.Engine(p_jump=0.2, p_lazy=0.7)
qe.import_csv("small.csv", engine)
start = time.process_time()
records = qe.import_csv(sys.argv[1], engine)
busy = time.process_time() - start
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
assert np.array_equal([records.outcomes, records.lazy], np.load("bits.npy")), "the file was misread"
print(busy, peak / 1e9)
"""


def write_spreadsheet(path: Path, records: qe.Records) -> None:
    """The same records in UTF-16, with a title, semicolons, words, and the rows shuffled."""
    symbols = (records.outcomes + np.uint8(2) * records.lazy).ravel()
    endings = ["+;FALSE", "−;FALSE", "+;TRUE", "−;TRUE"]
    with path.open("w", encoding="utf-16", newline="\r\n") as file:
        file.write("Run 7;;;\n\nCycle;Shot;Outcome;Lazy\n")
        for rows in np.array_split(np.random.default_rng(2).permutation(SHOTS * CYCLES), 100):
            pairs = zip(rows.tolist(), symbols[rows].tolist(), strict=True)
            file.write("".join(f"{row % CYCLES};{row // CYCLES + 1};{endings[s]}\n" for row, s in pairs))


def timed_import(path: Path, package: Path) -> list[float]:
    """Processor seconds and peak gigabytes, with the qengine in this folder."""
    command = [sys.executable, "-c", IMPORT, path.name]
    printed = subprocess.check_output(command, cwd=path.parent, env=with_source(package))
    return [float(number) for number in printed.split()]


def main() -> None:
    describe_machine()
    bits = np.random.default_rng(1).integers(0, 2, (2, SHOTS, CYCLES), dtype=bool)
    records, here = qe.Records.from_arrays(ENGINE, *bits), Path(qe.__file__).parents[1]
    with tempfile.TemporaryDirectory() as folder, release() as released:
        clean, untidy = Path(folder, "export.csv"), Path(folder, "spreadsheet.csv")
        np.save(Path(folder, "bits.npy"), bits)
        qe.export_csv(records[:5], Path(folder, "small.csv"))
        report("export of 10^7 rows", seconds(lambda: qe.export_csv(records, clean)), "s")
        write_spreadsheet(untidy, records)
        for name, path in (("as exported", clean), ("shuffled, UTF-16", untidy)):
            rounds = [(timed_import(path, here), timed_import(path, released)) for _ in range(ROUNDS)]
            busy = statistics.median(now[0] for now, _ in rounds)
            ratio = statistics.median(now[0] / then[0] for now, then in rounds)
            report(f"import of 10^7 rows, {name}, processor time", busy, "s", at_most=15)
            report("  over that of the first release", ratio, "×", at_most=1.1)
            report("  peak memory of the process", max(now[1] for now, _ in rounds), "GB", at_most=1)


if __name__ == "__main__":
    main()
