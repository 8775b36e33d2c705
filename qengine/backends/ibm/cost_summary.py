"""The description of an experiment's cost that a plan and a submission both show."""

from collections.abc import Sequence
from dataclasses import asdict

from qengine import advice
from qengine.backends.base import Task
from qengine.backends.ibm import billing, limits
from qengine.backends.ibm.packing import JobSize, batch_sizes, billed_seconds
from qengine.backends.request import Request
from qengine.devices.device import Device, Pilot
from qengine.devices.lowering import lower
from qengine.display import Block, Code, Details, Text, plural
from qengine.engines.base import BaseEngine, read_cycle

#: The warning that goes with a delay between shots that is shorter than IBM's default.
SHORT_DELAY_RISK = "A short delay risks shots that start excited or leaked, which the prediction leaves out."

#: The advice for a study that has sent nothing yet.
TRIAL_ADVICE = (
    "No public job has shown that IBM runs circuits as long as a study's. With --trial, one small job of "
    "each shape is sent first. Its shots count, and the worst case is then at most 1.5 times the budget."
)

#: The size of the pilot that we suggest.
_PILOT_SHOTS = 2000
_PILOT_CYCLES = 50
#: We suggest a pilot for an experiment with at least so many shots.
_SHOTS_WORTH_A_PILOT = 25 * _PILOT_SHOTS


def cost_rows(jobs: Sequence[JobSize], lanes: int) -> list[list[str]]:
    """Return two rows of a table, with the sizes and the billed time of some jobs on so many lanes."""
    estimate = billed_seconds(jobs)
    cap = sum(job.max_seconds for job in jobs)
    minutes = f" ({estimate / 60:,.1f} min)" if estimate >= 60 else ""
    return [
        ["jobs", _describe_sizes(jobs, lanes) + _describe_batches(jobs)],
        ["QPU time", f"about {estimate:,} s{minutes}, capped at {cap:,} s"],
    ]


def describe_worst_case(seconds: float, budget: float) -> str:
    """Return in words the QPU time of a folder if every job runs until IBM stops it."""
    return f"{seconds:,g} s, or {seconds / budget:.2f} times the budget, if every job runs until its cap"


def _describe_sizes(jobs: Sequence[JobSize], lanes: int) -> str:
    """Return a phrase such as "3 jobs, each with up to 2 circuits × 385 executions, on 65 lanes"."""
    fewest = min(job.shots for job in jobs)
    most = max(job.shots for job in jobs)
    size = plural(most, "shot" if lanes == 1 else "execution")
    if fewest < most:
        size = f"{fewest:,} to {size}"

    circuit_counts = {len(job.circuits) for job in jobs}
    if circuit_counts == {1}:
        phrase = f"{plural(len(jobs), 'job')} of {size}"
    else:
        subject = "1 job with" if len(jobs) == 1 else f"{len(jobs):,} jobs, each with"
        bound = "up to " if len(circuit_counts) > 1 else ""
        phrase = f"{subject} {bound}{max(circuit_counts):,} circuits × {size}"
    return phrase if lanes == 1 else f"{phrase}, on {lanes} lanes"


def _describe_batches(jobs: Sequence[JobSize]) -> str:
    if len(jobs) == 1:
        return ""
    on_paid_plan = len(batch_sizes(jobs, limits.PAID_BATCH_SECONDS))
    on_open_plan = len(batch_sizes(jobs, limits.OPEN_BATCH_SECONDS))
    phrase = ", in one batch" if on_paid_plan == 1 else f", in {on_paid_plan} batches"
    if on_open_plan > on_paid_plan:
        phrase += f" ({on_open_plan} on the Open plan, where a batch lives 10 minutes)"
    return phrase


def assumptions_block(device: Device) -> Details:
    """Return the list of the assumptions behind the estimate of QPU time."""
    assumptions = billing.assumptions(device)
    lines = [Text(f"- {assumption}") for assumption in assumptions]
    return Details("The assumptions", lines, data={"assumptions": assumptions})


def pilot_blocks(device: Device, tasks: Sequence[Task], request: Request) -> list[Block]:
    """Return what the pilot found. For a large experiment without a pilot, return the command to run one.

    Args:
        device: The device, restricted to the experiment's qubits.
        tasks: The experiment's tasks.
        request: The user's request, whose qubits and delay the suggested pilot shares.
    """
    if device.pilot:
        return _pilot_findings(device.pilot, device)
    if sum(task.shots for task in tasks) < _SHOTS_WORTH_A_PILOT or not device.backend:
        return []
    engine = tasks[0].engine
    command = _pilot_command(engine, device, request)
    seconds = _pilot_seconds(engine, device)
    words = f"A calibration can miss a bad qubit. First run a pilot ({seconds:g} s), then add --pilot pilot:"
    return [Text(words), Code(f"  {command}", data={"pilot_command": command, "pilot_seconds": seconds})]


def _pilot_findings(pilot: Pilot, device: Device) -> list[Block]:
    reasons = dict(pilot.left_out)
    untested = sorted(set(device.qubits or ()) - set(pilot.judged))

    left_out = "no qubit"
    if reasons:
        noun = "qubits" if len(reasons) > 1 else "qubit"
        left_out = f"{noun} {', '.join(map(str, reasons))}"
    summary = f"The pilot in {pilot.name}/ leaves out {left_out}."
    lines = [Text(f"Qubit {qubit}: {reason}.") for qubit, reason in reasons.items()]
    if untested:
        summary += f" It did not test {len(untested)} of the qubits now in use."
        lines.append(Text(f"Not tested: {', '.join(map(str, untested))}."))

    data = asdict(pilot) | {"left_out": {str(qubit): reason for qubit, reason in reasons.items()}}
    blocks: list[Block] = [Text(summary, data={"pilot": data})]
    if lines:
        blocks.append(Details("The pilot's findings", lines))
    return blocks


def _pilot_command(engine: BaseEngine, device: Device, request: Request) -> str:
    """Return the command for a small run on the same qubits."""
    return advice.command(
        "submit",
        device=device.backend,
        engine=engine.kind if engine.qubits > 1 else None,
        parallel=device.lane_count if device.lanes else None,
        qubits=None if request.qubits is None else device.qubits,
        rep_delay=None if request.rep_delay is None else f"{device.calibration.rep_delay_us:g}us",
        cycles=_PILOT_CYCLES,
        shots=_PILOT_SHOTS,
        out="pilot",
    )


def _pilot_seconds(engine: BaseEngine, device: Device) -> float:
    """Return the billed time of the suggested pilot, from the length of one cycle on the first lane."""
    cycle_ns = lower(read_cycle(engine), device.lane(0)).cycle_ns
    execution_seconds = billing.with_resets_and_delay(_PILOT_CYCLES * cycle_ns, device)
    executions = _PILOT_SHOTS / device.lane_count
    return float(billing.billed(billing.LOADING_SECONDS + executions * execution_seconds))
