"""How p-values, percentages and the result of a test are written."""

from collections.abc import Sequence

from qengine.analysis.verdict.significance import LEVEL
from qengine.display import Ruling

# Smaller p-values rest on the far tails of approximations, so their digits are not shown.
_SMALLEST_P_VALUE_SHOWN = 1e-9
_ROUND_OFF = 1e-9


def ruling(against: str, p_value: float, reasons: Sequence[str] = (), *, allowing: str = "") -> Ruling:
    """Return the sentence in which every verdict is given.

    Args:
        against: The name of what the data were compared with, such as "ideal theory".
        p_value: The p-value of the comparison.
        reasons: Sentences that say what failed.
        allowing: Text that follows the p-value inside its parentheses.
    """
    passed = p_value >= LEVEL
    opening = "Consistent" if passed else "Not consistent"
    return Ruling(passed, f"{opening} with the {against} ({p_text(p_value)}{allowing}).", reasons)


def p_text(p_value: float) -> str:
    """Return a p-value as text. One that only just fails gets enough digits to show that it does."""
    if p_value < _SMALLEST_P_VALUE_SHOWN:
        return "p < 1e-9"
    if 0.99 * LEVEL < p_value < LEVEL:
        return f"p = {p_value:.4g}"
    return f"p = {p_value:.2g}"


def percent(share: float, *others: float) -> str:
    """Return a share as a percentage, with enough digits to distinguish it from the `others`.

    >>> percent(0.2), percent(0.200031, 0.2)
    ('20%', '20.003%')
    """
    different = [other for other in others if abs(other - share) > _ROUND_OFF]
    for digits in range(3, 9):
        text = _percent(share, digits)
        if all(_percent(other, digits) != text for other in different):
            break
    return text


def percent_pair(observed: float, predicted: float) -> tuple[str, str]:
    """Return two shares as percentages, with enough digits to distinguish them."""
    return percent(observed, predicted), percent(predicted, observed)


def _percent(share: float, digits: int) -> str:
    return f"{round(100 * share, 12):.{digits}g}%"
