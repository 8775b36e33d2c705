"""What the engine is and how it was run, for a reader who has never met it."""

from qengine.engines.base import BaseEngine
from qengine.records.origin import Origin

_STAGES = {
    "exchange": ("Exchange", "the excitation"),
    "measure": ("Measure", "lucky or not?"),
    "toss": ("Toss", "lazy or not?"),
    "feed_back": ("Correct", "unless lazy"),
    "extract": ("Extract", "the work"),
}


def sentences(engine: BaseEngine, *, with_numbers: bool) -> str:
    measured = "a qubit" if engine.qubits == 1 else f"one of its {engine.qubits} qubits"
    first = (
        f"This engine measures {measured} in every cycle, and draws work from the energy that this puts in."
    )
    if not engine.run_and_tumble:
        return (
            f"{first} Its gates are those of the class {type(engine).__name__}, with the stages shown here."
        )
    share = f" ({100 * engine.p_lazy:.4g}% of them)" if with_numbers else ""
    return (
        f"{first} It corrects an unlucky outcome, except in lazy cycles{share}, which risk losing work "
        "but store nothing to erase."
    )


def stages(engine: BaseEngine) -> list[tuple[str, str]]:
    """The name of each stage, with a few words on it."""
    return [_STAGES.get(name, (name.replace("_", " ").capitalize(), "")) for name in engine.stages]


def engine_rows(engine: BaseEngine, *, with_numbers: bool = True) -> list[list[str]]:
    numbers = {"drive angle θ (rad)": engine.theta, "p_jump": engine.p_jump, "p_lazy": engine.p_lazy}
    return [
        ["engine", getattr(engine, "kind", type(engine).__name__)],
        *([name, f"{value:.6g}"] for name, value in numbers.items() if with_numbers),
        *([name, str(value)] for name, value in engine.parameters.items()),
    ]


def origin_rows(origin: Origin) -> list[list[str]]:
    return [["source", str(origin)], *([] if origin.seed is None else [["seed", str(origin.seed)]])]


def source(origin: Origin) -> str:
    return f"{origin}." if origin.seed is None else f"{origin}, seed {origin.seed}."
