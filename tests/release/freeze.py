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
from pathlib import Path
from unittest import mock

import qengine as qe
from qengine.cli import main
from tests.backends.ibm.guard import Guard, environment
from tests.release import cases, surface


def json_keys(command):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main([*command.split(), "--json"]) == 0
    return sorted(surface.key_paths(json.loads(printed.getvalue())))


def simulated(target):
    expected = {}
    for name, call in cases.SIMULATED.items():
        stored = cases.content(call(out=target / name, shots=cases.STORED, seed=5))
        grown = cases.content(call(out=shutil.copytree(target / name, name + "-grown"), shots=cases.GROWN))
        expected[name] = {"stored": stored, "grown": grown}
    main(["import", "run.csv", "--p-jump", "0.2", "--p-lazy", "0.7", "--out", str(target / "import")])
    return expected | {"import": {"stored": cases.content(qe.load(target / "import"))}}


def on_hardware(target, server):
    """Each folder as a closed laptop leaves it, IBM's side of its jobs, and the folder once fetched."""
    expected = {}
    for name, call in cases.HARDWARE.items():
        server.reset()
        pending, fetched = target / f"ibm-{name}-pending", target / f"ibm-{name}-fetched"
        with mock.patch("time.sleep", side_effect=KeyboardInterrupt), contextlib.suppress(KeyboardInterrupt):
            call(out=pending, shots=cases.STORED)
        server.work()
        jobs = [asdict(job) | {"bits": None} for job in server.jobs]
        (target / f"ibm-{name}-jobs.json").write_text(json.dumps(jobs) + "\n")
        stored = call(out=shutil.copytree(pending, fetched), shots=cases.STORED)
        expected[f"ibm-{name}"] = {"stored": cases.content(stored)}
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
        "seeds": {name: cases.content(qe.run(**call)) for name, call in cases.seeded_runs().items()},
        "folders": simulated(target) | on_hardware(target, server),
    }
    for name, content in frozen.items():
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
        (target / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    for drawn in ("*.png", "report.html", ".lock"):  # they are made again from the rest
        for path in target.rglob(drawn):
            path.unlink()


if __name__ == "__main__":
    destination = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        os.environ["HOME"] = scratch  # before IBM's client looks for a saved account
        destination.mkdir()
        freeze(destination)
