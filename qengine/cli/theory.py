"""The command `qengine theory`, which prints the exact results of the ideal engine."""

import argparse
import math
from collections.abc import Callable
from typing import cast

from qengine import checks, defaults, theory
from qengine.advice import command
from qengine.cli import options
from qengine.cli.net_work import net_work_block
from qengine.cli.output import print_blocks
from qengine.display import Answer, Block, Details, Row, Rows, Text, figure, plural, side_by_side
from qengine.engines.base import BaseEngine, engine_to_dict
from qengine.engines.energy import COSTS, ErasureCost
from qengine.engines.wording import command_options
from qengine.errors import NotApplicableError
from qengine.theory.arguments import MAX_TIME
from qengine.theory.units import Units

#: The significant digits in the summary.
_DIGITS = 5


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options of `qengine theory`."""
    options.add_engine(parser)
    options.add_cycles(parser)
    options.add_analysis(parser)
    options.add_json(parser)


def main(args: argparse.Namespace) -> None:
    """Print the mean work of the ideal engine, and its other closed forms as details."""
    engine = options.engine_from(args)
    cycles = checks.cycles(args.cycles, MAX_TIME)
    analysis = options.analysis_from(args)
    units = options.units_from(args, engine)
    threshold = int(analysis.get("threshold", defaults.THRESHOLD))
    ratio = analysis.get("ratio")

    sections = {
        f"After {plural(cycles, 'cycle')}": _work_after(engine, cycles),
        "In the long run": _long_run(engine),
        f"First passage to {threshold:+,} quanta": _first_passage(engine, threshold, cycles),
        "Fluctuations": _fluctuations(engine, abs(threshold)),
        "Cost of erasure": _erasure(engine),
    }
    if ratio is not None:
        sections[f"At ratio {figure(ratio)}"] = _work_quantum(engine, ratio, units)
        for cost in COSTS:
            sections[cost.label.capitalize()] = _energetics(engine, ratio, cycles, units, cost)
    cells: dict[str, str] = {}
    for rows in sections.values():
        cells |= {key: figure(cast(float | None, row.value), _DIGITS) for key, row in rows.items()}

    as_options = {**(command_options(engine) or {}), "cycles": cycles, "ratio": ratio}
    predict = command("predict", **as_options)
    on_a_chip = command("predict", **as_options, device=defaults.STUDY_DEVICE)
    tables: list[Block] = [side_by_side(title, {"ideal": rows}) for title, rows in sections.items()]
    if figure(None) in cells.values():
        tables.append(Text(f"A dash marks what has no closed form, or is undefined; '{predict}' has more."))
    settings = {"engine": engine_to_dict(engine), "cycles": cycles, "threshold": threshold, "ratio": ratio}
    blocks = [
        _answer(engine, cycles, cells["mean_work"]),
        Text(f"Exact theory of the ideal {engine!r}, θ = {figure(engine.theta)}.", data=settings),
        Text(
            f"In the long run a cycle gives {cells['steady_step']} quanta. Recorded and true work are equal."
        ),
        net_work_block(ratio, cells, "steady_power_watts"),
        Text(f"Next: '{on_a_chip}' adds a chip's noise, and the energy balance."),
        Details("Moments, first passage, fluctuations and erasure", tables),
    ]
    print_blocks(blocks, args)


def _answer(engine: BaseEngine, cycles: int, mean_work: str) -> Answer:
    sentence = (
        f"With no noise, a shot of {plural(cycles, 'cycle')} gives {mean_work} quanta of work on average"
    )
    variance = _or_none(theory.work_variance, engine, cycles)
    if variance is not None:
        sentence += f", with a standard deviation of {figure(math.sqrt(max(variance, 0)), 3)}"
    return Answer(f"{sentence}.")


def _or_none(function: Callable[..., float], *arguments: object, **keywords: object) -> float | None:
    """Return a function's value, or None if the theory has none for this engine."""
    try:
        return function(*arguments, **keywords)
    except NotApplicableError:
        return None


def _work_after(engine: BaseEngine, cycles: int) -> Rows:
    squared_displacement = _or_none(theory.mean_squared_displacement, engine, cycles)
    exponent = _or_none(theory.diffusion_exponent, engine, cycles) if cycles > 1 else None
    return {
        "mean_work": Row("mean work", theory.mean_work(engine, cycles), "quanta"),
        "work_variance": Row("variance", _or_none(theory.work_variance, engine, cycles), "quanta²"),
        "mean_squared_displacement": Row("mean squared displacement", squared_displacement, "quanta²"),
        "diffusion_exponent": Row("diffusion exponent α", exponent),
        "mean_heat": Row("mean measurement heat", theory.mean_heat(engine, cycles), "quanta"),
    }


def _long_run(engine: BaseEngine) -> Rows:
    incoherent_step = _or_none(theory.incoherent_step, engine)
    offset = _or_none(theory.work_offset, engine)
    variance_rate = _or_none(theory.variance_rate, engine)
    wait_in_plus = _or_none(theory.mean_waiting_time, engine, "+")
    wait_in_minus = _or_none(theory.mean_waiting_time, engine, "-")
    return {
        "steady_step": Row("mean step", theory.steady_step(engine), "quanta per cycle"),
        "incoherent_step": Row("largest step without coherence", incoherent_step, "quanta per cycle"),
        "work_offset": Row("extra work from the start in +", offset, "quanta"),
        "variance_rate": Row("growth of the variance", variance_rate, "quanta² per cycle"),
        "mean_waiting_time_plus": Row("mean waiting time in +", wait_in_plus, "cycles"),
        "mean_waiting_time_minus": Row("mean waiting time in −", wait_in_minus, "cycles"),
    }


def _first_passage(engine: BaseEngine, threshold: int, cycles: int) -> Rows:
    survival = None
    if cycles <= checks.MAX_CYCLES:
        survival = _or_none(lambda: float(theory.survival(engine, threshold, cycles)[-1]))
    probability = _or_none(theory.first_passage_probability, engine, threshold)
    mean = _or_none(theory.mean_first_passage, engine, threshold)
    variance = _or_none(theory.first_passage_variance, engine, threshold)
    signal_to_noise = _or_none(theory.first_passage_snr, engine, threshold)
    return {
        "first_passage_probability": Row("probability of ever arriving", probability),
        "mean_first_passage": Row("mean time", mean, "cycles"),
        "first_passage_variance": Row("variance", variance, "cycles²"),
        "first_passage_snr": Row("signal-to-noise ratio", signal_to_noise),
        "survival": Row(f"probability of no arrival by cycle {cycles:,}", survival),
    }


def _fluctuations(engine: BaseEngine, loss: int) -> Rows:
    rate_at_zero = _or_none(theory.rate_function, engine, 0)
    weight_of_minus = _or_none(theory.integral_weight, engine, 0, "-")
    loss_probability = _or_none(theory.loss_probability, engine, loss)
    return {
        "affinity": Row("affinity A", _or_none(theory.affinity, engine), "per quantum"),
        "rate_of_no_gain": Row("rate function at a mean step of 0", rate_at_zero, "per cycle"),
        "integral_weight_minus": Row("h(−) of the integral relation", weight_of_minus),
        "loss_probability": Row(f"probability of ever losing {loss:,} quanta", loss_probability),
        "uncertainty_product": Row("uncertainty product", _or_none(theory.uncertainty_product, engine)),
    }


def _erasure(engine: BaseEngine) -> Rows:
    stored_cost = theory.landauer_cost(engine, stored_only=True)
    cost_as_error = _or_none(theory.landauer_cost, engine, as_error=True)
    unit = "k_BT per cycle"
    return {
        "landauer_cost": Row("the paper's lower bound", theory.landauer_cost(engine), unit),
        "stored_landauer_cost": Row("of what was stored", stored_cost, unit),
        "landauer_cost_as_error": Row("if laziness is an undetected error", cost_as_error, unit),
    }


def _work_quantum(engine: BaseEngine, ratio: float, units: Units | None) -> Rows:
    quantum = theory.work_quantum(engine, ratio)
    rows = {"work_quantum": Row("work quantum", quantum, "k_BT")}
    if units:
        rows["work_quantum_joules"] = Row("in joules", units.joules(quantum), "J")
    return rows


def _energetics(
    engine: BaseEngine, ratio: float, cycles: int, units: Units | None, cost: ErasureCost
) -> Rows:
    """Return the net work, efficiency and power for one cost of erasure, whose prefix the keys have."""
    stored_only = cost.stored_only
    net_work = theory.net_work(engine, ratio, stored_only=stored_only)
    efficiency = theory.efficiency(engine, ratio, stored_only=stored_only)
    steady_power = _or_none(theory.steady_power, engine, ratio, stored_only=stored_only)
    last_power = _or_none(theory.power, engine, ratio, cycles, stored_only=stored_only)
    best_engine = engine.replace(p_lazy=theory.best_laziness(engine, ratio, stored_only=stored_only))
    best_net_work = theory.net_work(best_engine, ratio, stored_only=stored_only)
    rows = {
        "net_work": Row("steady net work", net_work, "k_BT per cycle"),
        "efficiency": Row("steady efficiency", efficiency),
        "steady_power": Row("steady power", steady_power, "Ω·k_BT"),
        "power": Row(f"power in cycle {cycles:,}", last_power, "Ω·k_BT"),
        "best_laziness": Row("best p_lazy", best_engine.p_lazy),
        "best_net_work": Row("net work at the best p_lazy", best_net_work, "k_BT per cycle"),
    }
    if units:
        erasure = theory.landauer_cost(engine, stored_only=stored_only)
        rows["landauer_cost_joules"] = Row("cost of erasure", units.joules(erasure), "J per cycle")
        rows["net_work_joules"] = Row("steady net work", units.joules(net_work), "J per cycle")
        if units.rabi_frequency is not None and steady_power is not None:
            watts = units.watts(steady_power)
            rows["steady_power_watts"] = Row("power, if only the drive takes time", watts, "W")
    return {cost.prefix + key: row for key, row in rows.items()}
