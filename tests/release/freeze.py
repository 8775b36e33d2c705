"""Write down what a release offers and stores, for the tests that hold later releases to it.

Run it in a checkout of that release: python -m tests.release.freeze FOLDER
Never run it over an older release's folder. Hardware jobs go to the tests' loopback server.
"""

import contextlib
import io
import json
import os
import shutil
import sys
import tempfile
from dataclasses import asdict
from functools import partial
from pathlib import Path
from unittest import mock

import qengine as qe
from qengine.cli import main
from tests.backends.ibm.guard import Guard, environment
from tests.release import cases, figures, surface


def json_keys(command):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main([*command.split(), "--json"]) == 0
    return sorted(surface.key_paths(json.loads(printed.getvalue())))


def with_measured_work(target):
    """Folders with enough shots to give a measured work: as it ran, as statistics, and saved again."""
    options = {"backend": "fast", "device": "ibm_kingston", "parallel": 2, "measure_work": 1}
    records = qe.run(cases.ENGINE, 20, 600, seed=5, out=target / "work", **options)
    qe.run(cases.ENGINE, 20, 600, seed=5, out=target / "work-statistics", keep_records=False, **options)
    records.save(target / "work-saved")
    expected = {}
    for name in ("work", "work-statistics", "work-saved"):
        result = qe.load(target / name)
        expected[name] = {"stored": cases.content(result), "measured work": result.measured_work.value}
    return expected


def simulated(target):
    expected = {}
    for name, call in cases.SIMULATED.items():
        result = call(out=target / name, shots=cases.STORED, seed=5)
        stored = cases.content(result)
        copy = shutil.copytree(target / name, Path(name + "-grown"))
        grown = cases.content(call(out=copy, shots=cases.GROWN))
        expected[name] = {"stored": stored, "grown": grown, "qubits": cases.qubits(result)}
        expected[name]["grown readings"] = cases.energy_readings(copy)
    expected |= with_measured_work(target)
    lanes = qe.load(target / "lanes")
    qe.export_csv(lanes, "lanes.csv")
    shutil.copy("lanes.csv", target)
    (target / "lanes.toml").write_text(lanes.origin.device.to_toml())
    for name, table in (("import", "run.csv"), ("import-lanes", "lanes.csv")):
        assert main(["import", table, "--p-jump", "0.2", "--p-lazy", "0.7", "--out", str(target / name)]) == 0
        expected[name] = {"stored": cases.content(qe.load(target / name))}
    lanes[lanes.lanes != 1].save(target / "selection")
    chosen = qe.load(target / "selection")
    return expected | {"selection": {"stored": cases.content(chosen), "notes": len(chosen.origin.notes)}}


def left_pending(target, name, server, call):
    """Keep the folder as a closed laptop leaves it, and IBM's side of its jobs. Return a copy to fetch."""
    pending = target / f"{name}-pending"
    with mock.patch("time.sleep", side_effect=KeyboardInterrupt), contextlib.suppress(KeyboardInterrupt):
        call(out=pending)
    server.work()
    jobs = [asdict(job) | {"bits": None} for job in server.jobs]
    (target / f"{name}-jobs.json").write_text(json.dumps(jobs) + "\n")
    return shutil.copytree(pending, target / f"{name}-fetched")


def on_hardware(target, server):
    """Each folder with its jobs pending, and once fetched."""
    expected = {}
    for name, call in cases.HARDWARE.items():
        server.reset()
        fetched = left_pending(target, name, server, partial(call, shots=cases.STORED))
        jobs = len(server.jobs)
        stored = call(out=fetched, shots=cases.STORED)
        expected[name] = {"stored": cases.content(stored), "qubits": cases.qubits(stored)}
        server.on_job = server.run
        call(out=shutil.copytree(fetched, name + "-grown"), shots=cases.GROWN)
        expected[name]["more"] = cases.executions(server.jobs[jobs:])
    return expected


def studies(target, server):
    """A simulated study, and one whose jobs are pending. They are smaller than a user may make them."""
    expected = {}
    for name, call in cases.STUDIES.items():
        stored_budget, grown_budget = cases.STUDY_BUDGETS[name]
        server.reset()
        folder = target / name
        with mock.patch("qengine.experiments.study.budget.SMALLEST_SIZE", 1):
            if name == "study":
                call(out=folder, budget=stored_budget, seed=5)
            else:
                folder = left_pending(target, name, server, partial(call, budget=stored_budget))
        stored = call(out=folder, budget=stored_budget)
        jobs = len(server.jobs)
        server.on_job = server.run
        copy = shutil.copytree(folder, Path(name + "-grown"))
        expected[name] = {
            "stored": cases.content(stored),
            "claims": stored.claims[["quantity", "observed"]].to_dict("records"),
            "grown": cases.content(call(out=copy, budget=grown_budget)),
            "grown readings": {part: cases.energy_readings(copy / part) for part in stored.parts},
            "more": cases.executions(server.jobs[jobs:]),
        }
    return expected


def freeze(target):
    from tests.backends.ibm.server import Server

    server = Server()
    os.environ.update(environment(server.port, Path.cwd()))
    Guard().port = server.port
    server.on_job = server.run
    keys = {command: json_keys(command) for command in surface.JSON_COMMANDS + surface.HARDWARE_COMMANDS}
    status = qe.status("sent")
    objects = surface.returned_objects() | {"Status": status, "Job": status.jobs[0]}
    frozen = {
        "names": surface.names(),
        "members": {name: surface.members(thing) for name, thing in objects.items()},
        "flags": surface.flags(),
        "json": keys,
        "dictionaries": surface.dictionary_keys(objects),
        "figures": {case: figures.figures(case) for case in figures.CASES},
        "seeds": {name: cases.content(call()) for name, call in cases.seeded().items()},
        "folders": simulated(target) | on_hardware(target, server),
        "studies": studies(target, server),
    }
    for name, content in frozen.items():
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
        (target / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    for drawn in ("*.png", "*.pdf", "*.svg", "report.html", ".lock"):  # they are made again from the rest
        for path in target.rglob(drawn):
            path.unlink()


if __name__ == "__main__":
    destination = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        os.environ["HOME"] = scratch  # before IBM's client looks for a saved account
        destination.mkdir()
        with cases.no_pictures():
            freeze(destination)
