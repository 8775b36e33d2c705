"""How a report introduces the engine to a reader who does not know it."""

from typing import NamedTuple

from qengine.engines.base import BaseEngine


class StageCaption(NamedTuple):
    """One stage in the report's picture of the cycle."""

    #: Its name.
    title: str
    #: A few words that follow the name.
    explanation: str = ""


#: By the name of the stage's method.
_CAPTIONS = {
    "exchange": StageCaption("Exchange", "the excitation"),
    "measure": StageCaption("Measure", "lucky or not?"),
    "toss": StageCaption("Toss", "lazy or not?"),
    "feed_back": StageCaption("Correct", "unless lazy"),
    "extract": StageCaption("Extract", "the work"),
}


def sentences(engine: BaseEngine, *, with_numbers: bool) -> str:
    """Return two sentences on what the engine does. With `with_numbers`, they give its laziness."""
    measured = "a qubit" if engine.qubits == 1 else f"one of its {engine.qubits} qubits"
    opening = (
        f"This engine measures {measured} in every cycle, and draws work from the energy that this puts in."
    )
    has_schedule = engine.attentive_gaps is not None
    if not engine.run_and_tumble and not has_schedule:
        return (
            f"{opening} Its gates are those of the class {type(engine).__name__}, with the stages shown here."
        )
    lazy_cycles = "lazy cycles"
    if with_numbers:
        lazy_cycles += f" ({100 * engine.p_lazy:.4g}% of them)"
    if has_schedule:
        lazy_cycles += ", set by a schedule"
    return (
        f"{opening} It corrects an unlucky outcome, except in {lazy_cycles}, which risk losing work "
        "but store nothing to erase."
    )


def stages(engine: BaseEngine) -> list[StageCaption]:
    """Return the caption of each stage. A user's own stage is named after its method."""
    return [_CAPTIONS.get(name, StageCaption(name.replace("_", " ").capitalize())) for name in engine.stages]
