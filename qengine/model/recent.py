"""A cache for what is derived from a noisy cycle, which runs, lanes and the points of a sweep often share."""

from collections.abc import Callable, Hashable
from functools import cache, lru_cache
from typing import Generic, TypeVar

Value = TypeVar("Value")


class RecentResults(Generic[Value]):
    """The results that were used last. It keeps fewer of those on many qubits, which are larger.

    Threads may share it. A result must not be changed.

    >>> squares = RecentResults[int](matrix_entries=16)
    >>> squares.get("of three", 2, lambda: 3**2), squares.get("of three", 2, lambda: 0)
    (9, 9)
    """

    def __init__(self, matrix_entries: int) -> None:
        """Make room for `matrix_entries` / 4**qubits results of each number of qubits."""

        @cache
        def slots(qubits: int) -> Callable[[Hashable], list[Value]]:
            return lru_cache(maxsize=matrix_entries // 4**qubits)(lambda key: [])

        self._slots = slots

    def get(self, key: Hashable, qubits: int, compute: Callable[[], Value]) -> Value:
        """Return the result that is kept under a key, or else compute it and keep it.

        Args:
            key: Everything on which the result depends.
            qubits: The number of qubits that its matrices describe.
            compute: Returns the result.
        """
        slot = self._slots(qubits)(key)
        if not slot:
            slot.append(compute())
        return slot[0]
