"""A backend that is not known to be a local simulator: it may cost money, and it may be wrong."""

import io

import numpy as np
import pytest
from qiskit.primitives import BackendSamplerV2
from qiskit.quantum_info import Operator

import qengine as qe
from qengine.backends.external.trial import TRIAL_SHOTS
from tests.backends.external import vendors
from tests.backends.external.vendors import Vendor, chip, misreading
from tests.release.cases import no_pictures
from tests.support import LAZY, UNLIKELY, symbols

pytestmark = pytest.mark.filterwarnings("ignore:No seed can repeat")

TRIAL = [TRIAL_SHOTS, TRIAL_SHOTS]
COINS = qe.Engine(p_jump=0.5, p_lazy=0.5)


@pytest.fixture(autouse=True)
def fixed_tag(monkeypatch):
    """The seeds of the jobs follow from the run's random tag."""
    monkeypatch.setattr("qengine.backends.external.backend.secrets.token_hex", lambda size: "ab" * size)


def answer(monkeypatch, text):
    terminal = io.StringIO(text)
    terminal.isatty = lambda: True
    monkeypatch.setattr("sys.stdin", terminal)


def test_it_asks_before_anything_is_sent(tmp_path, monkeypatch, capsys):
    backend = Vendor()
    out = tmp_path / "run"
    with pytest.raises(qe.InputError, match=r"may cost money.*yes=True"):
        qe.run(LAZY, 3, 50, backend=backend, out=out)
    answer(monkeypatch, "n\n")
    with pytest.raises(qe.RunError, match="nothing was submitted"):
        qe.run(LAZY, 3, 50, backend=backend, out=out)
    assert (backend.jobs, out.exists()) == ([], False)

    answer(monkeypatch, "y\n")
    qe.run(LAZY, 3, 50, backend=backend, out=out, batch_shots=30)
    assert "2, after 2 trial jobs" in capsys.readouterr().err
    assert backend.shots == [*TRIAL, 30, 20]
    qe.run(LAZY, 3, 50, backend=backend, out=out)  # a finished folder needs no answer and no job
    assert len(backend.jobs) == 4


def test_a_fake_chip_with_a_run_of_its_own_may_cost_money():
    class Remote(type(chip())):
        def run(self, *arguments, **options):
            raise AssertionError("a job was sent")

    remote = Remote(2, control_flow=True)
    for backend in (remote, BackendSamplerV2(backend=remote), vendors.VendorSampler()):
        with pytest.raises(qe.InputError, match="may cost money"):
            qe.run(LAZY, 3, 50, backend=backend)


def test_the_origin_claims_nothing_and_says_that_no_seed_repeats_it(tmp_path):
    with pytest.warns(UserWarning, match="No seed can repeat these shots"):
        records = qe.run(LAZY, 5, 400, seed=1, backend=Vendor(), yes=True, out=tmp_path)
    assert qe.compare(records).p_value > UNLIKELY
    for origin in (records.origin, qe.load(tmp_path).origin):
        assert str(origin) == "returned by the Qiskit backend vendor_one_"
        assert (origin.simulated, origin.seed, origin.work_label) == (False, None, "recorded work")
        assert "No seed can repeat" in origin.notes[0]
    text = str(qe.compare(records)).lower()
    assert not any(claim in text for claim in ("simulated", "hardware", "is the true work"))


def test_each_result_is_stored_as_it_arrives(tmp_path):
    backend = vendors.Failing()
    options = {"backend": backend, "yes": True, "out": tmp_path, "batch_shots": 10}
    with pytest.raises(qe.RunError, match="ConnectionError: the queue is closed"):
        qe.run(COINS, 20, 40, **options)
    with pytest.warns(UserWarning, match="20 of the 40 shots are missing"):
        kept = qe.load(tmp_path)

    # Today's calibration would choose other qubits.
    used = {backend.jobs[-1][0].find_bit(step.qubits[0]).index for step in backend.jobs[-1][0].data}
    vendors.spoil_readout(backend, used)
    records = qe.run(COINS, 20, 40, **options)
    assert backend.shots == [*TRIAL, 10, 10, 10, *TRIAL, 10, 10]
    assert backend.jobs[-1][0] == backend.jobs[2][0]
    assert (symbols(records)[:20] == symbols(kept)).all()
    assert len(np.unique(symbols(records), axis=0)) == 40


@no_pictures()
def test_points_share_no_shots_and_open_from_their_folders(tmp_path):
    backend = Vendor()
    backend.max_shots = 40
    options = {"p_jump": 0.5, "p_lazy": [0.5, 0.50001], "cycles": 20, "backend": backend, "yes": True}
    qe.sweep(shots=10, out=tmp_path, **options)
    qe.sweep(shots=60, out=tmp_path, **options)
    assert backend.shots == [*TRIAL, 10, 10, *TRIAL, 40, 10, 40, 10]
    runs = qe.load(tmp_path).runs
    assert len(np.unique(np.concatenate([symbols(run) for run in runs]), axis=0)) == 120
    assert backend.options.seed_simulator == 7


def test_a_fixed_seed_that_cannot_be_replaced_is_refused():
    with pytest.raises(qe.RunError, match="same random shots in two trial jobs"):
        qe.run(LAZY, 3, 50, backend=vendors.VendorSampler(seed=7), yes=True)
    records = qe.run(qe.Engine(p_jump=0, p_lazy=1), 3, 5, backend=vendors.VendorSampler(), yes=True)
    assert (symbols(records) == 2).all()


@pytest.mark.parametrize("readout_error", [0, 0.1])
@pytest.mark.parametrize(
    ("vendor", "fault"),
    [
        (vendors.ReversedConditions, "condition on a register in the reverse bit order"),
        (vendors.ReversedResults, "bits of its results in reverse order"),
        (vendors.ReversedRegisters, "registers of its results in reverse order"),
        (vendors.ReversedBits, "bits of each register in reverse order"),
        (vendors.IgnoredConditions, "skips the gates inside an `if`"),
    ],
)
def test_a_faulty_backend_is_caught_before_the_main_shots(tmp_path, vendor, fault, readout_error):
    backend = vendor(noise_model=misreading(readout_error))
    with pytest.raises(qe.RunError, match=fault):
        qe.run(LAZY, 5, 1000, backend=backend, yes=True, out=tmp_path / "run")
    assert backend.shots == TRIAL
    assert not (tmp_path / "run").exists()


def test_a_noisy_backend_passes_the_trial():
    records = qe.run(LAZY, 2, 10, backend=Vendor(noise_model=misreading(0.2)), yes=True)
    assert len(records.origin.notes) == 1


def test_a_backend_that_ignores_resets_is_caught():
    with pytest.raises(qe.RunError, match="does not run measurement, `if` and reset"):
        qe.run(LAZY, 2, 10, backend=vendors.IgnoredResets(), yes=True)


@pytest.mark.parametrize(("name", "words"), [("if_else", "`if`"), ("measure", "mid-circuit measurement")])
def test_a_backend_without_feedback_is_sent_nothing(name, words):
    backend = Vendor(vendors.without(name))
    with pytest.raises(qe.InputError, match=f"has no {words} in its target"):
        qe.run(LAZY, 2, 10, backend=backend, yes=True)
    assert backend.jobs == []


def test_an_if_that_is_not_listed_is_left_to_the_trial():
    target = vendors.without("if_else")
    with pytest.raises(qe.InputError, match="assume_if=True"):
        qe.run(LAZY, 3, 400, backend=Vendor(target), yes=True)
    records = qe.run(LAZY, 3, 400, backend=Vendor(target), yes=True, assume_if=True)
    assert qe.compare(records).p_value > UNLIKELY and "if_else" not in target
    pretender = vendors.IgnoredConditions(target)
    with pytest.raises(qe.RunError, match="skips the gates inside an `if`"):
        qe.run(LAZY, 3, 400, backend=pretender, yes=True, assume_if=True)
    assert pretender.shots == TRIAL


@pytest.mark.parametrize("keep_records", [True, False])
def test_no_more_jobs_are_sent_than_were_agreed_to(keep_records):
    backend = vendors.Capped()
    with pytest.warns(UserWarning, match="only 50 of its 2,000 shots, so no more were sent"):
        kept = qe.run(LAZY, 3, 2000, backend=backend, yes=True, keep_records=keep_records)
    assert (kept.shots, backend.shots) == (50, [*TRIAL, 2000])


def test_the_advice_after_a_short_job_completes_the_folder(tmp_path):
    backend = vendors.Capped()
    with pytest.warns(UserWarning, match="max_shots = 50"):
        qe.run(LAZY, 3, 120, backend=backend, yes=True, out=tmp_path)
    backend.max_shots = 50
    records = qe.run(LAZY, 3, 120, backend=backend, yes=True, out=tmp_path)
    assert backend.shots[3:] == [*TRIAL, 50, 20] and (records.shots, len(records.origin.notes)) == (120, 1)


@pytest.mark.parametrize(
    ("limit", "jobs"), [(np.int64(40), [32, 32, 40, 10]), (20, [20, 12, 20, 12, 20, 20, 10])]
)
def test_a_limit_in_the_configuration_is_kept(limit, jobs):
    backend = vendors.Limited(limit)
    assert qe.run(LAZY, 3, 50, backend=backend, yes=True).shots == 50 and backend.shots == jobs


def test_a_backend_that_rejects_the_option_memory_gives_its_counts():
    with pytest.warns(UserWarning, match="only counts"):
        assert qe.run(LAZY, 3, 50, backend=vendors.NoMemoryOption(), yes=True).shots == 50


@pytest.mark.parametrize(
    ("vendor", "note"),
    [(vendors.SortedMemory, "came sorted"), (vendors.RedrawnMemory, "contradicts its counts")],
)
def test_a_memory_that_is_sorted_or_redrawn_is_repaired(vendor, note):
    with pytest.warns(UserWarning, match=note):
        records = qe.run(COINS, 20, 1000, backend=vendor(), yes=True)
    assert len(np.unique(symbols(records), axis=0)) == 1000
    assert abs(records.lazy[:500, -1].mean() - records.lazy[500:, -1].mean()) < 0.15
    assert qe.compare(records).consistent


def test_counts_are_shuffled_with_a_note():
    with pytest.warns(UserWarning, match="only counts"):
        records = qe.run(LAZY, 3, 600, backend=vendors.CountsOnly(), yes=True)
    assert qe.compare(records).p_value > UNLIKELY


def test_the_drive_stays_apart_and_the_control_keeps_its_pulses():
    backend = Vendor(chip(gates=["sx", "rz", "cz"]).target)
    qe.run(LAZY, 3, 8, backend=backend, yes=True, control=True, qubits=[0, 1])
    main, control = (circuit for circuit, _ in backend.jobs[2:])
    assert set(main.count_ops()) <= {*backend.target.operation_names, "barrier"}
    assert [step.name for step in main.data] == [step.name for step in control.data]

    drives = []
    for step in main.data:
        if step.name == "barrier":
            is_drive = step.label == "extract"
            drives += [type(main)(1)] if is_drive else []
        elif drives and is_drive:
            drives[-1].append(step.operation, [0])
    rotation = type(main)(1)
    rotation.ry(-LAZY.theta, 0)
    assert [Operator(drive).equiv(rotation) for drive in drives] == [True] * 3
