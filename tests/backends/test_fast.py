from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import qengine as qe
from qengine.backends.alias import alias_tables
from qengine.backends.fast import FastBackend, draw, splitmix64
from qengine.backends.simulator import scramble
from qengine.devices.noise import noisy_cycle
from qengine.devices.stage_noise import noisy_stage
from qengine.model import compiler, hidden
from qengine.model.compiler import CompiledCycle
from qengine.model.hidden import hidden_chain
from tests.support import ENGINES, EXAGGERATED, LAZY, symbols

GAMMA = 0x9E3779B97F4A7C15
SINGLE_CHANGES = {"over_rotation": 0.2, "feedforward_ns": 9000.0, "p1_given_0": 0.11, "excited_start": 0.2}


def forget_prepared_cycles():
    noisy_stage.cache_clear()
    for recent in (compiler._CYCLES, compiler._CYCLES_OF_LONG_PERIODS, compiler._PROGRAMS, hidden._STEPS):
        recent._slots.cache_clear()


def backend_of(engine, cycles, device):
    return FastBackend(noisy_cycle(engine, cycles, device), engine.lucky_bit, cycles)


def output(seed, number):
    return int(splitmix64(np.uint64((seed + number * GAMMA) % 2**64)))


def test_the_generator_gives_the_published_sequence_of_splitmix64():
    assert [output(1234567, n) for n in (1, 2, 3)] == [
        6457827717110365317,
        3203168211198807973,
        9817491932198370423,
    ]


def test_each_byte_takes_its_own_number_of_the_sequence():
    backend = backend_of(LAZY, 12, EXAGGERATED)
    packed = backend.sample(seed=9, first_shot=10**9, shots=3)
    for shot, row in enumerate(packed.tolist(), start=10**9):
        result = 256 * (len(backend.tables) - 1)
        for column, byte in enumerate(row):
            random = output(scramble(9), 3 * shot + column + 1)
            slot = random % backend.tables.shape[1]
            entry = int(backend.tables[result // 256, slot])
            result = slot if random >> 16 < entry >> 16 else entry % 2**16
            assert byte == result % 256


@pytest.mark.parametrize("engine", [LAZY, qe.PeriodicEngine(p_jump=0.2, p_lazy=2 / 3)], ids=["coin", "clock"])
@pytest.mark.parametrize("cycles", [1, 30, 1100])
def test_the_kernel_gives_the_shots_of_its_plain_equivalent(engine, cycles):
    backend = backend_of(engine, cycles, EXAGGERATED)
    shots = {"seed": 4, "first_shot": 10**9 + 1, "shots": 203}
    assert np.array_equal(backend.sample(**shots), backend.sample_plainly(**shots))


def test_a_sampler_does_not_depend_on_what_was_prepared_before_it():
    # Stages, channels and steps of the search are cached, so each of these shares some with the others.
    cases = [
        (LAZY, EXAGGERATED),
        (LAZY.replace(p_lazy=0.3), EXAGGERATED),
        (LAZY.replace(p_jump=0.3), EXAGGERATED),
        *((LAZY, EXAGGERATED.overridden({fault: value})) for fault, value in SINGLE_CHANGES.items()),
    ]

    def records(engine, device):
        return qe.run(engine, 12, 2000, seed=1, backend="fast", device=device, measure_work=1)

    in_turn = [records(*case) for case in cases]
    assert len({symbols(run).tobytes() for run in in_turn}) == len(cases)
    for case, run in zip(cases, in_turn, strict=True):
        forget_prepared_cycles()
        alone = records(*case)
        assert np.array_equal(symbols(alone), symbols(run))
        assert alone.measured_work == run.measured_work


@pytest.mark.parametrize("device", [None, EXAGGERATED], ids=["ideal", "noisy"])
def test_threads_and_batches_do_not_change_the_records(monkeypatch, device):
    def records(threads, **options):
        monkeypatch.setattr("qengine.kernels.threads.thread_count", lambda: threads)
        return symbols(qe.run(LAZY, 101, 30_001, seed=3, backend="fast", device=device, **options))

    alone = records(1)
    assert (records(5) == alone).all()
    assert (records(2, batch_shots=777) == alone).all()


def test_near_seeds_share_no_shots():
    rows = [symbols(qe.run(LAZY, 100, 2000, seed=seed, backend="fast")) for seed in range(4)]
    assert len(np.unique(np.concatenate(rows), axis=0)) == 8000


def exact_chances(table):
    """The probability of each result, by counting the random words that give it."""
    chances = [Fraction(0)] * len(table)
    for slot, entry in enumerate(table.tolist()):
        own = Fraction(entry >> 16, 2**48)
        chances[slot] += own / len(table)
        chances[entry % 2**16] += (1 - own) / len(table)
    return chances


@pytest.mark.parametrize("kind", ENGINES)
def test_one_in_a_billion_is_not_rounded_away(kind):
    table = backend_of(kind(p_jump=1e-9, p_lazy=1e-9), 4, None).tables[-1]
    chances = exact_chances(table)
    for bit in (1, 2):
        assert float(sum(c for result, c in enumerate(chances) if result & bit)) == pytest.approx(
            1e-9, rel=1e-5
        )

    rare, slots = np.uint64(1), np.uint64(len(table))
    threshold = int(table[rare]) >> 16
    drawn = [
        draw(table, np.uint64(0), slots, np.uint64(0), np.uint64(bits << 16 | 1)) % 2**16
        for bits in (threshold - 1, threshold)
    ]
    assert drawn[0] == rare != drawn[1]


@pytest.mark.parametrize(("p_jump", "p_lazy"), [(0.5, 0.5), (0.25, 0.5), (0.2, 0.7)])
def test_round_off_of_another_processor_would_not_change_the_tables(p_jump, p_lazy):
    chain = hidden_chain(CompiledCycle.of(noisy_cycle(qe.Engine(p_jump=p_jump, p_lazy=p_lazy), 4, None), 0))
    jitter = 1 + np.random.default_rng(1).choice([-2e-16, 0, 2e-16], chain.maps.shape)
    here, there = (alias_tables([one] * 4) for one in (chain, replace(chain, maps=chain.maps * jitter)))
    assert (here % 2**16 == there % 2**16).all()
    assert (here >> 16).astype(float) == pytest.approx((there >> 16).astype(float), abs=2**48 * 1e-9)


def test_the_impossible_has_no_chance_at_all():
    chances = exact_chances(backend_of(qe.Engine(p_jump=0.3, p_lazy=0), 4, None).tables[-1])
    assert sum(chance for result, chance in enumerate(chances) if result & 0b10101010) == 0


def test_the_unused_bits_of_a_row_are_zero():
    assert backend_of(qe.Engine(p_jump=0.5, p_lazy=1), 5, None).sample(1, 0, 99)[:, -1].max() == 3
