"""Users of a study on the loopback server: one who does as the messages say, and one who acts at random.

The tests play them on short parts, and benchmarks/spending.py at length.
"""

import contextlib
import io
import math
import random
import re
import shlex
import warnings
from collections import Counter
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

from qiskit_ibm_runtime.api.session import RetrySession

from qengine.backends.assignment import executions
from qengine.backends.ibm.ledger import Ledger
from qengine.cli import main
from qengine.experiments.base import restored
from qengine.experiments.study import budget, parts
from tests.backends.ibm import chips
from tests.backends.ibm.server import FAILED, NO_MEMORY, OVERFLOW, TIMED_OUT
from tests.backends.ibm.timing import Schedule

#: The cycles that stand for the longest shots of a study, for those of first passage, and for the others.
LONG, MEDIUM, SHORT = 20, 12, 6


class Killed(BaseException):
    pass


@contextlib.contextmanager
def short_parts(server):
    sizes = {1000: {"cycles": LONG, "weight": 1}, 300: {"cycles": MEDIUM, "weight": 2}}
    others = {"cycles": SHORT, "weight": 3}
    short = {
        version: tuple(replace(part, **sizes.get(part.cycles, others)) for part in design)
        for version, design in parts._PARTS.items()
    }
    server.chips["ibm_small"] = chips.line("ibm_small", [0.002 + 0.0005 * n for n in range(8)])
    server.execute = chips.execute_unentangled
    with mock.patch.object(parts, "_PARTS", short), mock.patch.object(budget, "SMALLEST_SIZE", 20):
        yield


def qengine(*arguments):
    """Run a command in this process. `said` is all that it printed."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err), warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        try:
            code = main([str(argument) for argument in arguments])
        except Killed:
            code = None
    return SimpleNamespace(code=code, out=out.getvalue(), said=err.getvalue() + out.getvalue())


def suggested(text):
    """The commands that end the lines of a text, as lists of arguments."""
    found = re.findall(r"(?m): qengine ((?:submit|resume|status|fetch|cancel) .*)$", text)
    return [shlex.split(command) for command in dict.fromkeys(found)]


def follow(server, first_command, *, quick=False):
    """Run a command, and then always the first that the last one suggests, until a fetch suggests none.

    The user agrees to each cost, and the queue moves on between commands. Returns what each one printed.
    With `quick`, `status` gives the advice in place of `fetch`, whose analysis takes long.
    """
    transcript, arguments = [], first_command
    for _ in range(30):
        typed = ["status", *arguments[1:]] if quick and arguments[0] == "fetch" else arguments
        ended = qengine(*typed, *["--yes"] * (arguments[0] in ("submit", "resume")))
        transcript.append((arguments, ended))
        server.work()
        following = suggested(ended.out or ended.said)
        assert ended.code == 0 or following, ended.said
        if arguments[0] == "fetch":
            following = [command for command in following if command[0] in ("submit", "resume")]
            if not following:
                return transcript
        arguments = following[0]
    raise AssertionError("the messages lead in a circle")


def fails_by_length(server, too_long, overflows, needed_delay=500e-6):
    """Shots of `too_long` cycles fail with 6073, and those of `overflows` with 8045 at a short delay."""

    def rule(job, circuits):
        cycles = max(len(circuit.cregs) for circuit in circuits)
        if cycles >= too_long:
            return NO_MEMORY
        return OVERFLOW if cycles == overflows and server.delay_of(job) < needed_delay - 1e-9 else None

    server.hidden_rule = rule


def billed(jobs):
    return sum(math.ceil(job.seconds) for job in jobs)


def succeeded(server):
    return [job for job in server.jobs if job.status == "Completed"]


@contextlib.contextmanager
def killed_after(steps):
    """Kill at the step after so many that change the disk or the server."""
    left = [steps]

    def guarded(function, changes):
        def step(*arguments, **keywords):
            left[0] -= changes(*arguments)
            if left[0] < 0:
                raise Killed
            return function(*arguments, **keywords)

        return step

    request = guarded(RetrySession.request, lambda *arguments: arguments[1] != "GET")
    with (
        mock.patch.object(Path, "replace", guarded(Path.replace, lambda *_: True)),
        mock.patch.object(RetrySession, "request", request),
    ):
        yield


def act_at_random(server, out, seed, steps):
    """Run random commands on one folder, and check the budget's rule after each. Returns what happened.

    The check uses only what the user typed, what the commands printed, and the server's own accounts.
    """
    dice = random.Random(seed)
    server.slowness = dice.choice([1, 1, 1, 1.3])
    fails_by_length(server, dice.choice([LONG, math.inf]), dice.choice([MEDIUM, 0]), 1500e-6)
    first = ["--only", "alpha,first-passage", "--parallel", 2, "--rep-delay", "1000us"]
    study = ["submit", "study", "--device", "ibm_small", "--out", out, "--yes"]
    typed_budget, excess, happened, nominal = 24, 0.0, Counter(), {}

    def cost(job):
        """The bill of a job that has ended, and otherwise what it takes on a chip that is as assumed."""
        if job.status != "Queued":
            return math.ceil(job.seconds)
        if job.id not in nominal:
            each = [
                server.delay_of(job) + Schedule(c, server.chip("ibm_small")).seconds for c in job.circuits
            ]
            nominal[job.id] = math.ceil(1.7 + job.program.shots * sum(each))
        return nominal[job.id]

    for _ in range(steps):
        started = Ledger.find(out)
        action = dice.choice(["submit", "submit", "trial", "retry", "resume", "grow"]) if started else None
        action = action or dice.choice(["submit", "trial"])
        if action == "grow":
            typed_budget += dice.choice([1, 6, 10])
        arguments = [*study, *["--trial"] * (action == "trial"), *["--retry"] * (action == "retry")]
        if not started or dice.random() < 0.3:
            arguments += first
        if not started or action == "grow" or dice.random() < 0.3:
            arguments += ["--budget", typed_budget]
        if action == "resume":
            arguments = ["resume", out, "--retry", "--yes"]

        sent_before = len(server.jobs)
        with killed_after(dice.randrange(12) if dice.random() < 0.3 else math.inf):
            ended = qengine(*arguments)
        stated = re.search(r"EXCEEDS it by (\d+)", ended.said)
        if stated and "--retry" in arguments:
            excess = max(excess, float(stated[1]))
        if len(server.jobs) > sent_before:
            assert sum(map(cost, server.jobs)) <= typed_budget + excess, (seed, arguments, ended.said)
        assert all(server.delay_of(job) >= 1000e-6 for job in server.jobs), "the folder forgot its delay"
        happened.update([action, f"exit {ended.code}", *["excess"] * bool(stated)])

        for job in server.jobs:
            if job.status == "Queued" and dice.random() < 0.8:
                server.run(job)
                if dice.random() < 0.15:
                    job.state, job.result = dice.choice([FAILED, TIMED_OUT]), ""
    happened.update(f"code {job.state['reason_code']}" for job in server.jobs if "reason_code" in job.state)
    if Ledger.find(out):
        _finish_and_count(server, out, study)
    return happened


def _finish_and_count(server, out, study):
    """Complete the folder, and check that each circuit has run as often as its shots need, and no more."""
    for _ in range(10):
        sent_before = len(server.jobs)
        server.work()
        qengine("resume", out, "--retry", "--yes")
        if len(server.jobs) == sent_before and Ledger.read(out).in_trial:
            qengine(*study, "--budget", 100)
        if len(server.jobs) == sent_before:
            break
    attempts = [tag for job in server.live_jobs for tag in job.payload["tags"] if tag.startswith("qr-")]
    assert len(set(attempts)) == len(attempts) == len(server.live_jobs)

    ledger = Ledger.read(out)
    by_id = {job.id: job for job in ledger.jobs}
    ran = [0] * len(ledger.layout)
    for remote in succeeded(server):
        job = by_id[remote.id]
        for index, circuit in zip(job.circuits, remote.circuits, strict=True):
            ran[index] += (remote.program.shots + job.forgone) * len(circuit.cregs[0]) // 2
    shots = [task.shots for task in restored(ledger.settings, ledger.shots).tasks()]
    needed = executions(ledger.layout, shots)
    assert ran == [count * len(lanes) for count, lanes in zip(needed, ledger.layout, strict=True)]
