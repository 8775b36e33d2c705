"""The files that IBM's dashboard offers for a job: job-ID-result.json, job-ID-info.json, or a zip of them."""

from __future__ import annotations

import json
import re
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import IO, TYPE_CHECKING

from qengine.devices.chip_circuit import lane_register
from qengine.errors import InputError
from qengine.files import as_path, detect_encoding
from qengine.records.package_files import package_members
from qengine.records.sampler_json import DAMAGE_ERRORS, SamplerDecoder
from qengine.storage.manifest import Json

if TYPE_CHECKING:
    from qiskit.primitives import BitArray, PrimitiveResult, SamplerPubResult

#: The limit on the size of a file, and of all the arrays in it. It is ten times our largest job.
MAX_BYTES = 2**28
#: The key in a circuit's metadata under which a job of qengine carries a copy of its folder's ledger.
LEDGER_KEY = "qengine"
#: The key in a circuit's metadata that marks a dry run, whose bits are random.
DRY_RUN_KEY = "qengine_dry_run"

_FILE_NAME = re.compile(r"job-(?P<job_id>[\w-]+?)-(?:result|info)\b.*", re.IGNORECASE)
_ZIP_SIGNATURE = b"PK"
_BYTES_TO_RECOGNISE = 256
_BITS_PER_LANE = 2


@dataclass(frozen=True)
class JobFile:
    """The result of one job, read from a file."""

    #: The name of the file.
    name: str
    #: The result, with an item for each circuit.
    result: PrimitiveResult
    #: IBM's id of the job, if the file's name shows it.
    job_id: str | None = None

    @property
    def sent(self) -> Json | None:
        """The "ledger" that a job of qengine carried and its "number" there, or None for any other job."""
        with suppress(*DAMAGE_ERRORS):
            return dict(json.loads(self.result[0].metadata["circuit_metadata"][LEDGER_KEY]))
        return None


def is_job_file(path: Path) -> bool:
    """Return whether a path is JSON, or a zip or a folder of JSON files, and so is not a table."""
    with suppress(OSError, zipfile.BadZipFile):
        if path.is_dir():
            return any(_FILE_NAME.fullmatch(inner.name) for inner in path.iterdir())
        with path.open("rb") as file:
            start = file.read(_BYTES_TO_RECOGNISE)
        if start.startswith(_ZIP_SIGNATURE):
            with zipfile.ZipFile(path) as archive:
                has_json = any(name.lower().endswith(".json") for name in archive.namelist())
                return has_json and package_members(archive) is None
        text = start.decode(detect_encoding(start), "ignore")
        return text.lstrip("\ufeff \t\r\n").startswith("{")
    return False


def job_files(source: str | PathLike[str] | Mapping[str, object]) -> list[JobFile]:
    """Return the results of the jobs in a download from the dashboard.

    Args:
        source: A JSON file, a zip or a folder of such files, or JSON that has been parsed.

    Raises:
        InputError: The source is damaged, or holds no result.
    """
    contents: Iterator[tuple[str, object]]
    if isinstance(source, Mapping):
        source_name = "the dictionary"
        contents = iter([(source_name, source)])
    else:
        path = as_path("result", source)
        source_name = str(path)
        contents = _read_files(path)

    files = []
    for name, content in contents:
        result = _decode(name, content)
        if result is not None:
            for item in result:
                refuse_dry_run(item.metadata["circuit_metadata"], name)
            match = _FILE_NAME.fullmatch(name)
            files.append(JobFile(name, result, match["job_id"] if match else None))
    if not files:
        raise InputError(
            f"{source_name} holds no result of a job. Of the files that IBM's dashboard offers, "
            "give the zip, or job-ID-result.json"
        )
    return files


def refuse_dry_run(circuit_metadata: object, source: str) -> None:
    """Raise an `InputError` if a circuit's metadata mark a dry run. `source` names the job or its file."""
    if isinstance(circuit_metadata, Mapping) and DRY_RUN_KEY in circuit_metadata:
        raise InputError(f"{source} is from a dry run, whose bits are random, so it gives no records")


def circuit_results(
    source: str | PathLike[str] | Mapping[str, object],
) -> tuple[list[SamplerPubResult], list[str]]:
    """Return the results in a download from the dashboard, in the form that `Records.from_result` reads.

    Args:
        source: As for `job_files`.

    Returns:
        A result for each circuit, and notes for the user. For a job of qengine, each lane of the main run
        counts as a circuit, and the other lanes are left out.
    """
    results = []
    notes = []
    for file in job_files(source):
        sent = file.sent
        if not sent:
            results += list(file.result)
            continue
        layout = sent["ledger"]["about"].get("seats", [[0]])
        results += _lanes_of_main_run(file, sent, layout)
        if layout != [[0]]:
            notes = [
                "The job's lanes are pooled, and any other run in it left out. The command import keeps both."
            ]
    return results, notes


def _lanes_of_main_run(file: JobFile, sent: Json, layout: list[list[int]]) -> list[SamplerPubResult]:
    """Return a result for each lane on which task 0 ran. `layout[circuit][lane]` is the index of a task."""
    from qiskit.primitives import DataBin, SamplerPubResult

    settings = sent["ledger"]["about"]["settings"]
    experiment = settings.get("experiment", "run")
    if experiment != "run":
        raise InputError(f"{file.name} is the result of a {experiment}; read it with the command import")
    metadata = {"circuit_metadata": {"qengine": {"engine": settings["engine"]}}}
    circuits = sent["ledger"]["jobs"][sent["number"] - 1]["circuits"]

    results = []
    for circuit, item in zip(circuits, file.result, strict=False):
        for lane, task in enumerate(layout[circuit]):
            if task == 0:
                registers = _registers_of_lane(dict(item.data.items()), lane, len(layout[circuit]))
                results.append(SamplerPubResult(DataBin(**registers), dict(metadata)))
    return results


def _registers_of_lane(registers: dict[str, BitArray], lane: int, lanes: int) -> dict[str, BitArray]:
    # A job of format 2 has separate registers for each lane.
    prefix = lane_register(lane, "")
    separate = {
        name.removeprefix(prefix): bits for name, bits in registers.items() if name.startswith(prefix)
    }
    if separate:
        return separate
    if any(bits.num_bits != _BITS_PER_LANE * lanes for bits in registers.values()):
        raise InputError(f"the registers of the result do not have two bits for each of its {lanes} lanes")
    lane_bits = list(range(_BITS_PER_LANE * lane, _BITS_PER_LANE * (lane + 1)))
    return {name: bits.slice_bits(lane_bits) for name, bits in registers.items()}


def _decode(name: str, content: object) -> PrimitiveResult | None:
    """Return the result in the bytes of a file or in parsed JSON, or None if it is other JSON."""
    try:
        if isinstance(content, bytes):
            text = content.decode(detect_encoding(content))
            content = json.loads(text.lstrip("\ufeff"))
        return SamplerDecoder(MAX_BYTES).decode(content)
    except InputError:
        raise
    except (*DAMAGE_ERRORS, MemoryError):
        raise InputError(
            f"{name} is damaged or cut short, or holds no bits of a Sampler; download it again"
        ) from None


def _read_files(path: Path) -> Iterator[tuple[str, bytes]]:
    """Yield the name and the content of each file at a path that may hold a result."""
    try:
        if path.is_dir():
            for inner in sorted(path.iterdir()):
                if _FILE_NAME.fullmatch(inner.name) and _may_hold_result(inner.name):
                    yield inner.name, _read_and_close(inner.name, inner.open("rb"))
        elif zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                for member in sorted(archive.namelist()):
                    name = member.rpartition("/")[2]
                    if _may_hold_result(name):
                        yield name, _read_and_close(name, archive.open(member))
        else:
            # A user who names the info file means the result file beside it.
            result_path = path.with_name(path.name.replace("-info", "-result"))
            if result_path.is_file():
                path = result_path
            yield path.name, _read_and_close(path.name, path.open("rb"))
    except (OSError, zipfile.BadZipFile, zlib.error, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {path}: {reason}") from None


def _may_hold_result(name: str) -> bool:
    """An info file holds only the job's large input, and macOS adds a hidden twin of each file to a zip."""
    name = name.lower()
    return name.endswith(".json") and not name.endswith("-info.json") and not name.startswith(".")


def _read_and_close(name: str, file: IO[bytes]) -> bytes:
    with file:
        content = file.read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise InputError(f"{name} has more than {MAX_BYTES:,} bytes, too many for the result of a job")
    return content
