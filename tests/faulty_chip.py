"""A chip that does not follow its calibration, simulated with NumPy alone. It shares no code with qengine.

Between the measurement and the feedback a qubit is in 0, in 1 or leaked, and the rest of a cycle only
changes the odds of the next measurement. So every shot is a classical walk, whose true work can be counted.
"""

from dataclasses import dataclass, replace

import numpy as np

LEAKED = 2


@dataclass(frozen=True)
class Run:
    #: (shots, cycles), in the order of time. True is "−", and lazy.
    outcomes: np.ndarray
    lazy: np.ndarray
    #: The job of each shot, from 1.
    jobs: np.ndarray
    #: The expected work of a shot, on average over the run, in quanta of the angle that was asked for.
    true_work: float
    #: The real jump probability, on average over the run.
    p_jump: float
    #: The work that each shot happened to deliver.
    delivered: np.ndarray
    #: The shots at θ = 0, which were spread evenly among the others.
    control: "Run | None" = None


@dataclass(frozen=True)
class Chip:
    """Chances are per cycle and working qubit. What is left out is ideal."""

    p0_given_1: float = 0.0
    p1_given_0: float = 0.0
    ancilla_p0_given_1: float = 0.0
    ancilla_p1_given_0: float = 0.0
    decay: float = 0.0
    excitation: float = 0.0
    leakage: float = 0.0
    leakage_return: float = 0.0
    leaked_reads_0: float = 0.0
    #: For one qubit: how a shot starts, and flips just before the measurement.
    excited_start: float = 0.0
    leaked_start: float = 0.0
    early_decay: float = 0.0
    early_excitation: float = 0.0
    #: For one qubit: the chance that the feedback's flip does not happen.
    failed_feedback: float = 0.0
    #: The drive turns by θ·(1 + this).
    over_rotation: float = 0.0
    #: Two qubits: the chance that the exchange leaves them in a random state.
    scrambling: float = 0.0
    #: T1 telegraphs: the decay switches to this value and back, about `switches` times in a run.
    bad_decay: float | None = None
    switches: float = 10
    #: Each job has its own readout errors: those above times e^(this × a normal deviate).
    readout_spread: float = 0.0
    jobs: int = 1
    #: The angle swings up and down by this share of itself, once in the run, from a random phase.
    wander: float = 0.0

    def run(self, p_jump, p_lazy, shots, cycles, seed, *, control=0.25, qubits=1, gap_ratio=0.0):
        """`control` is the number of shots at θ = 0 for each of the others.

        For two qubits the work is in units of the detuning, and A's gap is `gap_ratio` of them.
        """
        rng = np.random.default_rng(seed)
        history = _History(self, rng)
        engine = _OneQubit() if qubits == 1 else _TwoQubits(gap_ratio)
        theta = 2 * np.arcsin(np.sqrt(p_jump))
        main = self._shots(engine, theta, p_lazy, history.at(shots), cycles, rng)
        if not control:
            return main
        idle = self._shots(engine, 0.0, p_lazy, history.at(round(control * shots)), cycles, rng)
        return replace(main, control=idle)

    def _shots(self, engine, theta, p_lazy, moments, cycles, rng):
        jobs, figures = moments
        # Shots that share their figures share their tables: [setting, from, to].
        settings, setting = np.unique(figures, axis=0, return_inverse=True)
        setting = setting.ravel()
        decay, p0_given_1, p1_given_0, stretch = settings.T
        angle = theta * stretch
        turn, wait = engine.turn(angle, self), engine.on_each(self._wait(decay))
        reads_1 = np.column_stack([p1_given_0, 1 - p0_given_1, 1 - p0_given_1])
        reads_1[:, LEAKED] = reads_1[:, :2] @ [self.leaked_reads_0, 1 - self.leaked_reads_0]
        minus = engine.reads_minus(reads_1)
        lazy_chance = p_lazy * (1 - self.ancilla_p0_given_1) + (1 - p_lazy) * self.ancilla_p1_given_0
        gains = engine.gains(theta, angle)

        shots = len(jobs)
        outcomes, lazy = np.zeros((shots, cycles), bool), rng.random((shots, cycles)) < lazy_chance
        state, delivered = np.full(shots, engine.start), np.zeros(shots)
        first = np.eye(turn.shape[1])[engine.start]
        if self.excited_start or self.leaked_start:
            sound = 1 - self.leaked_start
            first = np.array(
                [sound * (1 - self.excited_start), sound * self.excited_start, self.leaked_start]
            )
            state = rng.choice(3, shots, p=first)
        turn_below, wait_below = turn.cumsum(axis=2)[..., :-1], wait.cumsum(axis=2)[..., :-1]
        for t in range(cycles):
            state = (rng.random((shots, 1)) >= turn_below[setting, state]).sum(axis=1)
            outcomes[:, t] = rng.random(shots) < minus[setting, state]
            state = (rng.random((shots, 1)) >= wait_below[setting, state]).sum(axis=1)
            corrected = (outcomes[:, t] & ~lazy[:, t]).astype(int)
            if self.failed_feedback:
                corrected *= rng.random(shots) >= self.failed_feedback
            delivered += gains[setting, corrected, state]
            state = engine.feedback[corrected, state]

        # The same walk for the probabilities, which gives the work with no sampling error.
        odds, work = np.tile(first, (len(settings), 1)), np.zeros(len(settings))
        acts = minus * (1 - lazy_chance) * (1 - self.failed_feedback)
        for _ in range(cycles):
            measured = np.einsum("si,sij->sj", odds, turn)
            waited = np.einsum("si,csi,sij->scj", measured, np.array([1 - acts, acts]), wait)
            work += (waited * gains).sum(axis=(1, 2))
            odds = np.einsum("scj,cjk->sk", waited, np.eye(turn.shape[1])[engine.feedback])
        p_jump = np.sin(angle / 2) ** 2
        return Run(outcomes, lazy, jobs, work[setting].mean(), p_jump[setting].mean(), delivered)

    def _wait(self, decay):
        """[setting, from, to] for one qubit: it decays, is excited, returns, and leaks."""
        fall = np.array([[[1, 0, 0], [d, 1 - d, 0], [0, 0, 1]] for d in decay])
        up, back, out = self.excitation, self.leakage_return, self.leakage
        rise = np.array([[1 - up, up, 0], [0, 1, 0], [0, back, 1 - back]])
        return fall @ rise @ np.array([[1 - out, 0, out], [0, 1 - out, out], [0, 0, 1]])


class _History:
    """How the chip changes in the course of a run, which lasts from time 0 to 1."""

    def __init__(self, chip, rng):
        self.chip = chip
        self.switched = np.sort(rng.random(rng.poisson(chip.switches)))
        self.starts_bad = rng.integers(2)
        self.readout = np.exp(chip.readout_spread * rng.normal(size=(chip.jobs, 2)))
        self.phase = rng.random()

    def at(self, shots):
        """The job of each shot, and its decay, its two readout errors and the factor on its angle."""
        chip, time = self.chip, (np.arange(shots) + 0.5) / shots
        job = (time * chip.jobs).astype(int)
        bad = (np.searchsorted(self.switched, time) + self.starts_bad) % 2
        decay = np.where(bad, chip.decay if chip.bad_decay is None else chip.bad_decay, chip.decay)
        readout = np.minimum(self.readout[job] * [chip.p0_given_1, chip.p1_given_0], 0.5)
        swing = chip.wander * np.sin(2 * np.pi * (np.floor(100 * time) / 100 + self.phase))
        return job + 1, np.column_stack([decay, readout, (1 + chip.over_rotation) * (1 + swing)])


class _OneQubit:
    """0 is "+" and 1 is "−". The drive, seen from the next measurement, swaps them with sin²(θ/2)."""

    start = 0
    #: [corrected, state]: the state after the feedback.
    feedback = np.array([[0, 1, LEAKED], [1, 0, LEAKED]])

    def turn(self, angle, chip):
        down, up = chip.early_decay, chip.early_excitation
        early = np.array([[1, 0, 0], [down, 1 - down, 0], [0, 0, 1]]) @ [
            [1 - up, up, 0],
            [0, 1, 0],
            [0, 0, 1],
        ]
        return np.array([[[1 - p, p, 0], [p, 1 - p, 0], [0, 0, 1]] for p in np.sin(angle / 2) ** 2]) @ early

    def on_each(self, wait):
        return wait

    def reads_minus(self, reads_1):
        return reads_1

    def gains(self, theta, angle):
        """[setting, corrected, state before the feedback]."""
        quantum = np.sin(angle) / np.sin(theta) if 0 < theta < np.pi else np.ones_like(angle)
        return quantum[:, None, None] * np.array([1, -1, 0])[self.feedback]


class _TwoQubits:
    """The state is 3·A + B. The exchange fails to swap them with sin²(θ/2), and "+" is B read as 1."""

    start = 3
    a, b = np.divmod(np.arange(9), 3)
    flipped = np.array([1, 0, LEAKED])
    feedback = np.array([3 * flipped[a] + flipped[b], 3 * a + b])

    def __init__(self, gap_ratio):
        self.energy = gap_ratio * np.minimum(self.a, 1) + (gap_ratio + 1) * np.minimum(self.b, 1)

    def turn(self, angle, chip):
        sound = (self.a != LEAKED) & (self.b != LEAKED)
        stay, swap = np.eye(9), np.eye(9)[np.where(sound, 3 * self.b + self.a, np.arange(9))]
        random = np.where(sound[:, None], sound / 4, stay)
        p = np.sin(angle / 2)[:, None, None] ** 2
        return (1 - chip.scrambling) * (p * stay + (1 - p) * swap) + chip.scrambling * random

    def on_each(self, wait):
        return np.array([np.kron(one, one) for one in wait])

    def reads_minus(self, reads_1):
        return 1 - reads_1[:, self.b]

    def gains(self, theta, angle):
        return np.broadcast_to(self.energy - self.energy[self.feedback], (len(angle), 2, 9))


#: A fair qubit of today's chips, and what may be wrong with it.
SOUND = Chip(p0_given_1=0.015, p1_given_0=0.005, decay=0.02)
STEADY_FAULTS = {
    "excitation": {"excitation": 0.01},
    "leakage": {"leakage": 0.001, "leakage_return": 0.04},
    "over-rotation": {"over_rotation": 0.03},
    "ancilla readout": {"ancilla_p0_given_1": 0.03, "ancilla_p1_given_0": 0.002},
}
DRIFTS = {
    "telegraphing T1": {"bad_decay": 0.08},
    "moving readout": {"readout_spread": 0.7, "jobs": 8},
    "wandering angle": {"wander": 0.05},
}


def chip_with(*faults):
    """The sound chip with the faults of these names."""
    known = STEADY_FAULTS | DRIFTS
    return replace(SOUND, **{key: value for fault in faults for key, value in known[fault].items()})


def with_crosstalk(p_jump, p_lazy, shots, cycles, seed, *, lanes, copied, listeners=None):
    """A run for each of some ideal lanes. In a share `copied` of cycles, the `listeners` jump as lane 0 does.

    Each lane alone still follows the ideal law exactly. By default all of them listen.
    """
    rng = np.random.default_rng(seed)
    listens = np.isin(np.arange(lanes), range(lanes) if listeners is None else listeners)[:, None]
    outcomes, lazy = np.zeros((lanes, shots, cycles), bool), rng.random((lanes, shots, cycles)) < p_lazy
    minus = np.zeros((lanes, shots), bool)
    for t in range(cycles):
        jumps = rng.random((lanes, shots)) < p_jump
        outcomes[..., t] = minus ^ np.where(listens & (rng.random(shots) < copied), jumps[0], jumps)
        minus = outcomes[..., t] & lazy[..., t]
    works = cycles - 2 * (outcomes & lazy).sum(axis=2)
    jobs = np.ones(shots, int)
    return [Run(o, z, jobs, np.nan, p_jump, w) for o, z, w in zip(outcomes, lazy, works, strict=True)]
