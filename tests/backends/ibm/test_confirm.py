"""Nothing is spent without consent."""

import io
import sys
from types import SimpleNamespace

import pytest

import qengine as qe


@pytest.fixture
def typed(monkeypatch):
    def typed(text):
        terminal = io.StringIO(text)
        terminal.isatty = lambda: True
        monkeypatch.setattr(sys, "stdin", terminal)

    return typed


@pytest.fixture
def notebook(monkeypatch):
    shell = SimpleNamespace(kernel=object())
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))


@pytest.mark.parametrize("answer", ["y\n", " YES \n"])
def test_the_estimate_is_shown_before_the_question(server, submit, typed, capsys, answer):
    typed(answer)
    submit(yes=False, shots=20_000)
    printed = capsys.readouterr()
    estimate, _, _ = printed.err.partition("Submit? [y/N]")
    for words in (
        "ibm_small, qubits [3, 4]",
        "about 8 s, capped at 32 s",
        "600 s",
        "600 ns of feed-forward",
    ):
        assert words in estimate
    assert len(server.jobs) == 1 and not printed.out


@pytest.mark.parametrize("answer", ["n\n", "\n", ""])
def test_anything_but_yes_sends_and_writes_nothing(server, submit, typed, out, answer):
    typed(answer)
    with pytest.raises(qe.RunError, match="nothing was submitted"):
        submit(yes=False)
    assert not server.jobs and not out.exists()


def test_with_no_terminal_the_refusal_names_the_option(server, command, out, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.StringIO("y\n"))
    ended = command("submit", "--device", "ibm_small", "--cycles", 2, "--out", out)
    assert ended.code == 2 and "QPU time" in ended.err and "--yes" in ended.err
    assert not server.jobs and not out.exists()


def test_a_notebook_is_asked(server, submit, notebook, monkeypatch):
    monkeypatch.setattr("builtins.input", lambda question: "y")
    assert "<table>" in submit(yes=False)._repr_html_() and len(server.jobs) == 1


def test_a_notebook_that_runs_unattended_is_refused(server, submit, notebook, monkeypatch):
    def no_input(question):
        raise NotImplementedError  # the base of IPython's StdinNotImplementedError

    monkeypatch.setattr("builtins.input", no_input)
    with pytest.raises(qe.InputError, match="yes=True"):
        submit(yes=False)


def test_an_allowance_that_is_too_small_is_pointed_out(server, submit, capsys):
    server.usage["usage_consumed_seconds"] = 599
    submit()
    assert "1 s or 10 resource units: NOT ENOUGH" in capsys.readouterr().err
