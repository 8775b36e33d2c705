"""Usage and allowance, in seconds and in the resource units that IBM is moving to."""

import pytest

pytest.importorskip("qiskit_ibm_runtime")

import qengine as qe
from qengine.backends.ibm.ledger import Ledger
from qengine.experiments.pilot import read_pilot
from tests.backends.ibm.server import usage

ONLY_UNITS = {"value": 1.6968, "unit": "resource_units", "status": "complete"}


@pytest.mark.parametrize(
    ("reported", "seconds", "units"),
    [
        (usage(15), 15, 0.250005),
        (ONLY_UNITS, None, 1.6968),
        (usage(15) | {"details": usage(15)["details"] * 2}, None, 0.250005),
        ({"status": "complete"}, None, None),
        (usage(15) | {"status": "pending"}, None, None),
    ],
)
def test_without_the_old_field_a_figure_is_read_or_stays_unknown(
    server, submit, out, reported, seconds, units
):
    server.time_fields = False
    submit()
    server.work()
    server.jobs[0].usage = reported
    qe.fetch(out)
    status = qe.status(out)
    assert (status.jobs[0].used_seconds, status.jobs[0].used_units) == (seconds, units)
    (row,) = (line.split() for line in str(status).splitlines() if server.jobs[0].id in line)
    assert row[4:6] == [str(seconds or "–"), str(units or "–")]
    assert (read_pilot(out).job_seconds is None) == (seconds is None)


def test_a_zero_that_an_earlier_release_stored_is_corrected(server, submit, out):
    submit()
    server.work()
    qe.fetch(out)
    with Ledger.open(out) as ledger:
        ledger.jobs[0].used_seconds, ledger.jobs[0].used_units = 0.0, None
        ledger.save()
    assert qe.status(out).jobs[0].used_seconds == 2


@pytest.mark.parametrize(
    ("account", "words"),
    [
        ({"usage_limit_ru": 10, "usage_consumed_ru": 1.6968}, "8.3032 resource units\n"),
        ({"usage_allocation_ru": 10, "usage_consumed_ru": 9.99}, "0.01 resource units: PROBABLY NOT ENOUGH"),
        ({"usage_consumed_ru": 3}, "unknown: IBM gave no figure"),
    ],
)
def test_the_allowance_is_shown_and_checked_in_resource_units(server, submit, capsys, account, words):
    server.usage = account
    submit()
    assert f"left in the account  {words}" in capsys.readouterr().err
