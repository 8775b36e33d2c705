"""The lanes and jobs of a table's shots."""

import numpy as np
from numpy.typing import NDArray

from qengine.records.tables.cells import Vocabulary
from qengine.storage.batch import Batch, Integers, Labels, Packed

#: The most lanes and jobs that a table may have, which are also the highest numbers that they keep.
MAX_LABEL = {"lane": 1000, "job": 10_000}


def label_numbers(name: str, codes: NDArray[np.uint32], vocabulary: Vocabulary, notes: list[str]) -> Integers:
    """Return the lane or the job of each shot. Names, such as IBM's job ids, are numbered as they appear.

    Args:
        name: "lane" or "job".
        codes: The code of each cell of that column, of shape (shots, cycles).
        vocabulary: The reader that gave those codes.
        notes: Gets a note if the column is ignored, or its names are numbered.
    """
    most = MAX_LABEL[name]
    shot_codes = codes.max(axis=1)  # an empty cell has the code 0, so one filled cell of a shot is enough
    used_codes, first_shots, code_of_shot = np.unique(shot_codes, return_index=True, return_inverse=True)
    if not used_codes.any():
        return np.zeros(len(codes), np.int64)
    some_shot_has_none = not used_codes.all()
    some_shot_has_two = ((codes > 0) & (codes != shot_codes[:, None])).any()
    if some_shot_has_none or some_shot_has_two or len(used_codes) > most:
        notes.append(f"The column {name!r} was ignored: each shot needs one of up to {most:,} {name}s.")
        return np.zeros(len(codes), np.int64)

    value_of_code = list(vocabulary.codes)
    values = [value_of_code[code] for code in used_codes]
    if all(isinstance(value, float) and value.is_integer() and 0 <= value <= most for value in values):
        return np.array(values, np.int64)[code_of_shot]
    first_number = 1 if name == "job" else 0
    notes.append(f"The file's {name}s were numbered from {first_number}, in the order of their first shots.")
    order_of_appearance = np.argsort(np.argsort(first_shots))
    numbers: Integers = order_of_appearance[code_of_shot] + first_number
    return numbers


def source_numbers(lanes: NDArray, jobs: NDArray) -> Integers:
    """Return a number for each shot, which is the same for shots of the same job and lane."""
    return jobs.astype(np.int64) * (MAX_LABEL["lane"] + 1) + lanes


def labelled_batch(packed: Packed, lanes: NDArray, jobs: NDArray) -> Batch:
    """Return the shots as a batch. The k-th shots of the lanes of a job are taken to share an execution."""
    if not (lanes.any() or jobs.any()):
        return Batch.of(packed)
    lanes = lanes.astype(np.int64)
    jobs = jobs.astype(np.int64)
    numbers = np.arange(len(packed))
    sources = source_numbers(lanes, jobs)
    order = np.argsort(sources, kind="stable")
    rank_in_source = np.empty_like(numbers)
    rank_in_source[order] = numbers - np.searchsorted(sources[order], sources[order])
    executions = np.unique(jobs * len(numbers) + rank_in_source, return_inverse=True)[1]
    return Batch.labelled(packed, Labels(numbers, lanes, jobs, executions))
