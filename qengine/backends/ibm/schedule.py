"""The feed-forward wait that a job really had, from IBM's schedule of its circuit.

A row of the schedule is: branch, instruction, channel, start, duration, pulse. Times are in steps of dt.
"""

import bisect
import statistics


def steps_to_feedback(schedule: str) -> float | None:
    """The median time from the start of a measurement to the first gate that depends on its broadcast."""
    measured: list[int] = []
    received: list[int] = []
    conditional: list[int] = []
    busy_until: dict[str, int] = {}
    rows = (line.split(",") for line in schedule.splitlines())
    timed = [
        (int(r[3]), int(r[4]), r[0], r[1])
        for r in rows
        if len(r) == 6 and r[3].isdecimal() and r[4].isdecimal()
    ]
    for start, length, branch, name in sorted(timed):
        if name.startswith("measure"):
            if start > busy_until.get(name, -1):  # one measurement is several pulses and a capture
                measured.append(start)
            busy_until[name] = max(busy_until.get(name, 0), start + length)
        elif name == "receive":
            received.append(start + length)
        elif branch != "main":
            conditional.append(start)
    waits: dict[int, int] = {}
    for moment in conditional or received:
        broadcast = bisect.bisect(received, moment) - 1
        if broadcast >= 0 and (last := bisect.bisect_left(measured, received[broadcast])):
            waits.setdefault(broadcast, moment - measured[last - 1])
    return statistics.median(waits.values()) if waits else None
