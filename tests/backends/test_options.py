"""An option is declared once, and each function that takes it shows it."""

import inspect
import re

import pytest

import qengine as qe
from qengine.backends.options import options_of

CALLS = {
    "run": qe.run,
    "sweep": qe.sweep,
    "probe": qe.probe_energy,
    "study": qe.study,
    "plan": qe.plan,
    "submit": qe.submit,
}


@pytest.mark.parametrize("call", CALLS)
def test_the_signature_and_the_help_list_the_same_arguments(call):
    function = CALLS[call]
    arguments = set(inspect.signature(function).parameters)
    section = function.__doc__.split("Args:")[1].split("\n\n")[0]
    assert set(re.findall(r"(?m)^    (\w+): ", section)) == arguments
    assert {field.name for field in options_of(call)} < arguments and "options" not in arguments


def test_an_option_of_another_call_is_refused_by_name():
    with pytest.raises(TypeError, match=r"run\(\) got an unexpected keyword argument 'max_seconds'"):
        qe.run(qe.Engine(p_jump=0.2, p_lazy=0.7), max_seconds=10)
