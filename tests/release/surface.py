"""The public interface as plain data. `freeze.py` stores it for a release, and the tests read it afresh."""

import argparse
import inspect
import json

import qengine as qe
from qengine.cli.parser import COMMANDS, build_parser

ENGINE = qe.Engine(p_jump=0.2, p_lazy=0.7)
# The classes that users build themselves. The others are only returned.
BUILT = (
    "Engine",
    "ExtractFirstEngine",
    "TwoQubitEngine",
    "PeriodicEngine",
    "BaseEngine",
    "Estimate",
    "Units",
)
SMALL = "--cycles 6 --shots 200"
UNITS = "--qubit-frequency 5GHz --temperature 50mK --rabi-frequency 20MHz"
#: In this order, in one empty folder.
JSON_COMMANDS = [
    f"run {SMALL} --seed 1 --backend fast --device example_chip --ratio 2 --out run",
    "analyze run",
    "export run --out run.csv",
    "import run.csv --p-jump 0.2 --p-lazy 0.7 --out imported",
    "fit run",
    "circuit",
    f"theory {UNITS}",
    "predict --cycles 6 --device example_chip --ratio 2",
    "figures --only bloch-cycle --out figures",
    "devices",
    f"plan {SMALL} --device ibm_fez",
    "probe --cycle 2 --shots 100 --seed 1 --device example_chip",
    "probe --cycle 1:2 --shots 100 --seed 1",
    f"sweep --p-lazy 0.3,0.6 {SMALL} --seed 1 --backend fast --device example_chip --out sweep",
    f"run {SMALL} --seed 1 --backend fast --device ibm_fez --parallel 2 --control --out lanes {UNITS}",
    "analyze lanes --drop-lanes 1",
    "fit lanes --save-device fitted.toml",
    f"run {SMALL} --seed 1 --backend fast --engine two-qubit --gap-ratio 50 --drop-records --out pair",
    "circuit --device ibm_fez --parallel 2",
    f"predict --cycles 6 --device ibm_fez --parallel 2 {UNITS}",
    "explore --out explore.html",
    "notebooks --out course",
    "devices ibm_fez",
    "devices ibm_fez --parallel 2",
    f"plan {SMALL} --device ibm_fez --parallel 2 --control",
    "plan probe --cycle 2 --shots 100 --device ibm_fez",
    f"plan sweep --p-lazy 0.3,0.6 {SMALL} --device ibm_fez",
    "probe --cycle 2 --shots 100 --seed 1 --reverse-drive --out probe",
    "analyze probe",
    "analyze sweep",
    f"run {SMALL} --seed 1 --backend fast --device ibm_fez --parallel 2 --measure-work 1 --out measured",
    f"run {SMALL} --seed 1 --backend fast --engine periodic --p-lazy 0.5 --ratio 2",
    f"sweep --p-lazy 0.3,0.6 {SMALL} --seed 1 --backend fast --measure-work 1 --ratio 2 --out measured-sweep",
    f"plan {SMALL} --device ibm_fez --p-lazy 0.3 --measure-work",
    "study --budget 20 --parallel 1 --only trajectories --seed 1 --out study",
    "analyze study",
    "figures --from study",
    "plan study --budget 20 --parallel 1 --only trajectories --device ibm_kingston",
    "export measured-sweep --out package.zip",
]
HARDWARE_COMMANDS = [
    f"submit {SMALL} --device ibm_small --yes --out sent",
    "status sent",
    "cancel sent",
    "fetch sent",
    f"submit {SMALL} --device ibm_small --parallel 2 --control --yes --out sent-lanes",
    "status sent-lanes",
    "fetch sent-lanes",
    "submit probe --cycle 2 --shots 100 --device ibm_small --yes --out sent-probe",
    "fetch sent-probe",
    f"submit sweep --p-lazy 0.3,0.6 {SMALL} --device ibm_small --yes --out sent-sweep",
    "fetch sent-sweep",
]


def arguments(function):
    """[name, kind, default] for each argument. One with no default has None."""
    return [
        [name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for name, p in inspect.signature(function).parameters.items()
        if name != "self"
    ]


def public(thing):
    return sorted(name for name in dir(thing) if not name.startswith("_"))


def returned_objects():
    records = qe.run(ENGINE, 6, 200, seed=1, backend="fast", device="example_chip")
    verdict, probe = qe.compare(records), qe.probe_energy(ENGINE, 1, 50)
    planned = qe.plan(ENGINE, cycles=6, shots=200, device="ibm_fez")
    calibration = records.origin.device.calibration
    lanes = qe.run(ENGINE, 6, 400, seed=1, backend="fast", device="ibm_fez", parallel=2, control=True)
    of_lanes, fitted = qe.compare(lanes, device=lanes.origin.device), qe.fit(lanes)
    measured = qe.statistics(qe.run(ENGINE, 6, 200, seed=1, backend="fast", measure_work=1))
    measuring_plan = qe.plan(ENGINE, cycles=6, shots=200, device="ibm_fez", measure_work=True)
    longer = qe.run(ENGINE, 20, 2000, seed=1, backend="fast", device="example_chip", measure_work=1)
    energetics = qe.energetics(longer, 2)
    return {
        "Energetics": energetics,
        "Net work": energetics.net_work,
        "SystematicError": energetics.net_work.systematic,
        "PassageSNR": qe.statistics(longer).first_passage_snr,
        "Study": qe.study(budget=20, only=["trajectories"], parallel=1, seed=1),
        "Engine": ENGINE,
        "PeriodicEngine": qe.PeriodicEngine(p_jump=0.2, p_lazy=0.7),
        "Measurement": measured.measurement,
        "Measured work": measured.measured_work,
        "Witness": measured.witness,
        "Plan that measures": measuring_plan,
        "Outlook": measuring_plan.witness,
        "ExtractFirstEngine": qe.ExtractFirstEngine(p_jump=0.2, p_lazy=0.7),
        "TwoQubitEngine": qe.TwoQubitEngine(p_jump=0.2, p_lazy=0.7),
        "Device with lanes": lanes.origin.device,
        "Verdict of lanes": of_lanes,
        "Lane": of_lanes.lanes[0],
        "Prediction of lanes": qe.predict(ENGINE, 6, "ibm_fez", parallel=2),
        "Fit of lanes": fitted,
        "FittedValue": fitted.p_jump,
        "Effect": fitted.effects["readout"],
        "Fluctuations": qe.fluctuations(records),
        "Records": records,
        "Origin": records.origin,
        "Device": records.origin.device,
        "Calibration": calibration,
        "QubitNoise": next(iter(calibration.qubits.values())),
        "Statistics": verdict.statistics,
        "Estimate": verdict.statistics.p_jump,
        "Verdict": verdict,
        "Check": verdict.checks["laziness"],
        "Quantity": verdict.table["mean_work"],
        "Prediction": qe.predict(ENGINE, 6),
        "Fit": qe.fit(records),
        "Probe": probe,
        "Counts": probe.counts["before"],
        "Sweep": qe.sweep(p_lazy=0.5, cycles=6, shots=50, seed=1, backend="fast"),
        "Plan": planned,
        "JobSize": planned.jobs[0],
        "Units": qe.theory.Units(qubit_frequency=5e9, temperature=0.05),
    }


def members(thing):
    """Each public attribute, with its arguments if it is a method."""
    found = {name: inspect.getattr_static(thing, name) for name in public(thing)}
    return {
        name: arguments(getattr(thing, name)) if inspect.isfunction(getattr(m, "__func__", m)) else None
        for name, m in found.items()
    }


def dictionary_keys(objects):
    return {
        name: sorted(key_paths(json.loads(json.dumps(thing.to_dict(), default=lambda value: None))))
        for name, thing in objects.items()
        if hasattr(thing, "to_dict")
    }


def names():
    found = {}
    for prefix, module in (("qe", qe), ("qe.theory", qe.theory), ("qe.plots", qe.plots)):
        for name in module.__all__:
            thing = getattr(module, name)
            found[f"{prefix}.{name}"] = (
                arguments(thing) if inspect.isfunction(thing) or name in BUILT else None
            )
    return found


def flags():
    found = {}
    kinds = [f"{command} {kind}" for command in ("plan", "submit") for kind in ("probe", "sweep", "study")]
    for line in (*COMMANDS, *kinds):
        command, *experiment = line.split()
        actions = build_parser(command, *experiment)._actions
        (chooser,) = (a for a in actions if isinstance(a, argparse._SubParsersAction))
        found[line] = {
            flag: {"takes_value": a.nargs != 0, "required": a.required, "choices": sorted(a.choices or ())}
            for a in chooser.choices[command]._actions
            for flag in a.option_strings
        }
    return found


def key_paths(value, path=""):
    if isinstance(value, dict):
        return {found for key, item in value.items() for found in key_paths(item, f"{path}/{key}")} | {path}
    if isinstance(value, list):
        return {found for item in value for found in key_paths(item, path)} | {path}
    return {path}
