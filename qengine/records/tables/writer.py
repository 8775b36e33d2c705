"""Records to CSV."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from qengine.errors import InputError
from qengine.files import PathLike, as_path, atomic_writer, make_folder
from qengine.records.records import Records, check_records, in_pieces

_HEADER = b"shot,cycle,outcome,lazy,work\n"
_FIRST_ROW = b"0,1,"


def export_csv(records: Records, path: PathLike) -> None:
    """Write the table of `records.to_pandas()` as CSV, a piece at a time.

    An earlier export at `path` is replaced, once the new one is whole. Any other file is refused.
    """
    check_records(records)
    target = as_path("path", path)
    try:
        target = target.resolve()  # write through a link, and judge the place that it leads to
        _check_replaceable(target)
    except (OSError, RuntimeError) as error:
        raise InputError(f"cannot write to {target}: {getattr(error, 'strerror', error)}") from None
    make_folder(target.parent)
    with atomic_writer(target) as file:
        file.write(_HEADER)
        first_shot = 0
        for piece in in_pieces(records, 2**18):
            file.write(_rows(piece, first_shot))
            first_shot += piece.shots


def _check_replaceable(path: Path) -> None:
    for folder in path.parents:
        if folder.name == "records" and (folder.parent / "run.json").exists():
            raise InputError(f"{path} lies among the stored records of a run; export to another folder")
    if not path.exists():
        return
    if not path.is_file():
        raise InputError(f"{path} is not a file; give the name of one, such as records.csv")
    with path.open("rb") as file:
        opening = file.read(len(_HEADER + _FIRST_ROW))
    if opening not in (b"", _HEADER + _FIRST_ROW):
        raise InputError(f"{path} exists and is not an earlier export; remove it, or use another name")


def _rows(piece: Records, first_shot: int) -> bytes:
    """Each number is formatted once. Its text is padded with zero bytes, which are dropped at the end."""
    work = piece.work()[:, 1:]
    lowest = int(work.min())
    bits = _texts(range(2), b",")
    columns = np.broadcast_arrays(
        _texts(range(first_shot, first_shot + piece.shots), b",")[:, None],
        _texts(range(1, piece.cycles + 1), b","),
        bits[piece.outcomes.astype(np.uint8)],
        bits[piece.lazy.astype(np.uint8)],
        _texts(range(lowest, int(work.max()) + 1), b"\n")[work - lowest],
    )
    return np.rec.fromarrays(list(columns)).tobytes().translate(None, b"\0")


def _texts(numbers: range, ending: bytes) -> NDArray[np.bytes_]:
    return np.array([b"%d%b" % (number, ending) for number in numbers])
