"""A program written for the release keeps working."""

import pytest

from tests.release import surface
from tests.release.frozen import broken_arguments, broken_members, frozen


def test_names_and_their_arguments():
    assert broken_members(frozen("names"), surface.names()) == []


def test_attributes_and_methods_of_what_is_returned():
    then = frozen("members")
    for name, thing in surface.returned_objects().items():
        assert broken_members(then[name], surface.members(thing)) == [], name


@pytest.mark.parametrize(
    ("now", "fault"),
    [
        (lambda a: None, "b is gone"),
        (lambda b=1, a=0: None, "a has moved"),
        (lambda a, b=2: None, "b has another default"),
        (lambda a, b=1, *, c: None, "c is required"),
    ],
)
def test_each_kind_of_break_is_seen(now, fault):
    assert fault in broken_arguments(surface.arguments(lambda a, b=1: None), surface.arguments(now))


def test_flags():
    now = surface.flags()
    for command, flags in frozen("flags").items():
        assert {flag for flag, rule in now[command].items() if rule["required"]} <= {
            flag for flag, rule in flags.items() if rule["required"]
        }
        for flag, then in flags.items():
            rule = now[command][flag]
            assert rule["takes_value"] == then["takes_value"], (command, flag)
            assert not rule["choices"] or set(then["choices"]) <= set(rule["choices"]), (command, flag)


def test_json_keys(qengine):
    for command in surface.JSON_COMMANDS:
        assert set(frozen("json")[command]) - surface.key_paths(qengine(f"{command} --json").json) == set()
