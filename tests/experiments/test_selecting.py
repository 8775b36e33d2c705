"""Leaving out qubits, lanes and jobs gives what the other shots alone would have given."""

import hashlib
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import qengine as qe
from qengine.experiments.bad_jobs import bad_jobs
from qengine.experiments.loading import Choices, Stored
from qengine.experiments.selecting import selected
from qengine.records.left_out import Selection
from qengine.storage.batch import Batch
from tests.release.cases import no_pictures
from tests.support import LAZY, symbols

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

ON_LANES = {"cycles": 10, "seed": 1, "backend": "fast", "device": "ibm_fez", "parallel": 4}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("selecting") / "run"
    qe.run(LAZY, shots=12_000, control=True, measure_work=True, out=path, **ON_LANES)
    return path


@pytest.fixture(scope="module")
def sweep_folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("selecting") / "sweep"
    with no_pictures():
        qe.sweep(theta=1, p_lazy=[0, 0.5, 1], shots=4000, measure_work=1, ratio=2, out=path, **ON_LANES)
    return path


def in_jobs(found, spoil=lambda job, task, packed: packed, jobs=4):
    """The findings as if each task's shots had come from several jobs, whose bits `spoil` may change."""
    parts = []
    for part in found.parts:
        rows = np.concatenate([batch.read() for batch in part.batches])
        stretch = part.batches[0].stretch
        size = len(rows) // jobs // len(stretch.lanes) * len(stretch.lanes)
        batches = []
        for index in range(jobs):
            own = replace(stretch, first_shot=index * size, job=index + 1)
            packed = spoil(index + 1, part.task, rows[index * size : (index + 1) * size])
            batches.append(Batch.of(packed, own.first_shot, own))
        parts.append(replace(part, batches=batches, counted=None))
    return replace(found, parts=parts)


def scrambled(packed, share=0.2):
    return packed ^ np.packbits(np.random.default_rng(1).random((*packed.shape, 8)) < share, axis=-1)[..., 0]


def numbers(estimate):
    return estimate.value, estimate.stderr, *estimate.interval


def test_a_qubit_takes_its_lane_from_the_run_the_control_and_the_readings(folder):
    def stored_files():
        return {path: hashlib.sha256(path.read_bytes()).digest() for path in folder.rglob("*.np?")}

    before = stored_files()
    whole = qe.load(folder)
    working, ancilla = whole.origin.device.lanes[2]
    for options in ({"drop_qubits": working}, {"drop_qubits": np.array([ancilla])}, {"drop_lanes": [2]}):
        part = qe.load(folder, **options)
        assert np.array_equal(symbols(part), symbols(whole)[whole.lanes != 2])
        assert (set(part.control.lanes), part.control.shots, part.measurement.shots) == (
            {0, 1, 3},
            2250,
            2250,
        )
        assert numbers(part.measured_work) == pytest.approx(numbers(whole[whole.lanes != 2].measured_work))
    assert str(part.origin).endswith("on 3 of 4 lanes, without lane 2")
    assert "3,000 of its 12,000 shots, 750 of its 3,000 control shots" in part.origin.notes[0]
    assert stored_files() == before


def test_what_is_left_out_has_no_effect_on_the_rest(folder):
    experiment, found = Stored.open(folder).findings(Choices())
    sound = in_jobs(found)
    spoiled = in_jobs(found, lambda job, task, packed: scrambled(packed) if job == 4 else packed)
    whole = experiment.result(spoiled)
    expected = experiment.result(selected(sound, Selection(jobs=(4,)), "run"))
    assert abs(whole.measured_work.value - expected.measured_work.value) > 0.1
    for part in (
        experiment.result(selected(spoiled, Selection(jobs=(4,)), "run")),
        whole[whole.jobs != 4],
        whole[:9000],
    ):
        assert numbers(part.measured_work) == pytest.approx(numbers(expected.measured_work))
        assert (
            np.array_equal(symbols(part.control), symbols(expected.control))
            and "job 4" in part.origin.notes[0]
        )


def test_two_ranges_share_no_reading(folder):
    whole = qe.load(folder)
    first, second = whole[:8000], whole[8000:]
    assert (first.measurement.shots, second.measurement.shots) == (2000, 1000)
    assert numbers((first + second).measured_work) == pytest.approx(numbers(whole.measured_work))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"drop_qubits": [999]}, "no qubit 999 with shots; it has qubits"),
        ({"drop_jobs": [1]}, "name no jobs"),
        ({"drop_jobs": [0]}, "each of drop_jobs must be a whole number from 1"),
        ({"drop_qubits": "21"}, "must be a list of numbers"),
        ({"drop_lanes": [True]}, "whole number"),
        ({"drop_lanes": range(4)}, "no shot is left"),
        ({"ratio": 2}, "give it to qe.compare"),
    ],
)
def test_a_selection_that_means_nothing_is_refused(folder, options, words):
    with pytest.raises(qe.InputError, match=words):
        qe.load(folder, **options)


def test_a_sweep_follows_the_selection_in_every_command(qengine, sweep_folder):
    whole = qe.load(sweep_folder)
    qubit = whole.origin.device.lanes[1][0]
    by_hand = qe.Sweep.from_runs([run[run.lanes != 1] for run in whole.runs], ratio=2)
    drop = f"--drop-qubits {qubit}"
    with no_pictures():
        analysed = qengine(f"analyze {sweep_folder} {drop} --out again --json").json
        qengine(f"figures --from {sweep_folder} {drop} --only optimal-laziness")
    assert analysed["optimum"][0]["p_lazy"] == pytest.approx(by_hand.optimum(2).p_lazy[0])
    assert analysed["optimum"][0]["p_lazy"] != pytest.approx(whole.optimum(2).p_lazy[0])
    table = pd.read_csv("again/sweep.csv")
    assert table.measured_work.tolist() == pytest.approx(by_hand.table.measured_work.tolist())
    assert set(table.left_out) == {f"qubit {qubit}"} and "left_out" not in pd.read_csv(
        sweep_folder / "sweep.csv"
    )
    for name in ("again/report.html", "figures/optimal-laziness.txt"):
        assert f"on 3 of 4 lanes, without qubit {qubit}" in Path(name).read_text("utf-8")
    assert qengine(f"export {sweep_folder} {drop} --out table.csv --json").json["shots"] == 9000


def test_a_sweep_is_compared_with_another_device(qengine, sweep_folder):
    wrong = qe.load_device("ibm_fez").overridden({"excitation": 0.05})
    assert (
        qe.load(sweep_folder).device_consistent and not qe.load(sweep_folder, device=wrong).device_consistent
    )
    assert qe.load(sweep_folder, device="ibm_fez").device_p_value == qe.load(sweep_folder).device_p_value


@pytest.mark.parametrize(
    ("spoils", "words"),
    [
        (lambda job, task: job == 3, "job 3 has"),
        (lambda job, task: job == 3 and task.name.endswith("measured-work"), "job 3 has a readout error"),
        (lambda job, task: False, None),
        (lambda job, task: True, None),  # the chip is poor, and no job is to blame
    ],
)
def test_a_bad_job_is_named_with_a_command_that_leaves_it_out(sweep_folder, spoils, words):
    experiment, found = Stored.open(sweep_folder).findings(Choices())
    found = in_jobs(found, lambda job, task, packed: scrambled(packed, 0.1) if spoils(job, task) else packed)
    assert [words in bad.clause for bad in bad_jobs(found.parts)] == [True] * bool(words)
    if words == "job 3 has":
        (note,) = (note for note in experiment.result(found).notes if "Job 3" in note)
        assert shlex.split(note.split(": ")[-1]) == [
            "qengine",
            "analyze",
            str(sweep_folder),
            "--drop-jobs",
            "3",
        ]


def test_a_job_that_ran_its_own_circuits_is_judged_by_the_other_circuits_on_its_lanes(sweep_folder):
    _, found = Stored.open(sweep_folder).findings(Choices())

    def one_job_for_each_task(bad):
        for job, part in enumerate(found.parts, 1):
            batches = [replace(batch, stretch=replace(batch.stretch, job=job)) for batch in part.batches]
            spoiled = [batch.holding(scrambled(batch.read())) for batch in batches]
            yield replace(part, batches=spoiled if job == bad else batches)

    for bad in (None, 1, 5):
        assert [each.job for each in bad_jobs(list(one_job_for_each_task(bad)))] == [bad] * bool(bad)


def test_a_study_takes_the_options_of_a_run(qengine):
    with no_pictures():
        small = "--budget 6 --only trajectories --parallel 2 --seed 1"
        assert qengine(f"study {small} --ratio 2 --threshold 3 --out paper").status == 0
        stored = qe.load("paper").parts["work"]
        assert (stored.ratio, set(stored.table.threshold)) == (2, {3})

        units = qe.theory.Units(qubit_frequency=5e9, temperature=0.12, rabi_frequency=2e7)
        scales = "--qubit-frequency 5GHz --temperature 120mK --rabi-frequency 20MHz"
        analysed = qengine(f"analyze paper {scales} --device ibm_fez --drop-lanes 1 --json").json
    other = qe.load("paper", ratio=units.ratio, device="ibm_fez", drop_lanes=1)
    (best,) = other.parts["work"].optimum(units.ratio).itertuples()
    (printed,) = analysed["optimum_in_si_units"]
    assert printed["net_work_joules"] / (1.380649e-23 * 0.12) == pytest.approx(best.net_work)
    assert printed["power_watts"] / (1.380649e-23 * 0.12 * 2 * np.pi * 2e7) == pytest.approx(best.power)
    assert "ibm_fez" in analysed["conclusion"]
    assert [claim["predicted"] for claim in analysed["claims"]] == pytest.approx(
        other.claims.predicted.tolist()
    )


def test_a_study_is_fitted_point_by_point(qengine, monkeypatch):
    from qengine.experiments.study import parts

    short = {key: tuple(replace(part, cycles=6) for part in design) for key, design in parts._PARTS.items()}
    monkeypatch.setattr(parts, "_PARTS", short)
    with no_pictures():
        qe.study(budget=4, only=["trajectories"], parallel=2, seed=1, out="paper")
    fitted = qengine("fit paper --drop-lanes 0 --json").json
    assert {point["sweep"] for point in fitted["points"]} == {"work"}
    assert [fit["shots"] for fit in fitted["fits"]] == [
        run.shots for run in qe.load("paper", drop_lanes=0).parts["work"].runs
    ]


def test_a_page_without_a_lane_does_not_claim_to_have_all(qengine):
    qe.run(LAZY, shots=4000, out="run", **ON_LANES)
    Path("wrong.toml").write_text('backend = "ibm_fez"\nnoise = { excitation = 0.1 }\n')
    printed = qengine("analyze run --drop-lanes 2 --device wrong.toml --details").out
    for text in (printed, Path("run/report.html").read_text("utf-8")):
        assert "on 3 of 4 lanes" in text and "No further lane was left out" in text
        assert "on 4 lanes" not in text and "No lane was left out" not in text
