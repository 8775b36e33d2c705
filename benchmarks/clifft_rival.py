"""The engine on clifft. It needs only clifft, so that another Python can run it.

For each number of shots on standard input it samples them, and prints the mean work.
"""

import math
import sys

import clifft


def program(p_jump: float, p_lazy: float, cycles: int) -> object:
    """clifft conditions on one bit only, so a Toffoli gate puts "unlucky and attentive" on a third qubit."""
    drive, toss = (2 * math.asin(math.sqrt(p)) / math.pi for p in (p_jump, p_lazy))  # in half turns
    cycle = f"H 0\nM 0\nR 1 2\nR_Y({toss}) 1\nM 1\nX 1\nCCX 0 1 2\nM 2\nCX rec[-1] 0\nH 0\nR_Y({-drive}) 0\n"
    return clifft.compile(f"H 0\nR_Y({-drive}) 0\n" + cycle * cycles)


if __name__ == "__main__":
    compiled = program(float(sys.argv[1]), float(sys.argv[2]), int(sys.argv[3]))
    for line in sys.stdin:
        bits = clifft.sample(compiled, int(line), seed=1, threads="auto").measurements[:2000]
        print(int(sys.argv[3]) - 2 * (bits[:, 0::3] & bits[:, 1::3]).sum(axis=1).mean(), flush=True)
