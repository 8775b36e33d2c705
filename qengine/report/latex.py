"""The claims and the misprints of a study as LaTeX tables, which need no package."""

import re
from collections.abc import Sequence

from qengine.analysis.claims import UNDECIDED, Claim
from qengine.analysis.study.conclusion import misprint_result
from qengine.analysis.study.examination import Examination
from qengine.report.study import numbers, rival

# The formulas and symbols of the claims. Longer ones come first, since the first that matches is taken.
_MATHEMATICS = {
    "(1 − p_l)/(1 − p_l cos θ)": r"(1-p_l)/(1-p_l\cos\theta)",
    "1/(1 − (1 − p_j) p_l)": r"1/[1-(1-p_j)p_l]",
    "exp(−(1 − p_l) p_l)": r"\exp[-(1-p_l)p_l]",
    "1/(2p_j) − 1": "1/(2p_j)-1",
    "1/(2p_j)": "1/(2p_j)",
    "1/(p_j p_l)": "1/(p_jp_l)",
    "T^(−3/2)": "T^{-3/2}",
    "⟨T⟩²/Var T": r"\langle T\rangle^2/\mathrm{Var}\,T",
    "Ω·k_BT": r"\Omega k_\mathrm{B}T",
    '"+"': r"|{+}\rangle",
    '"−"': r"|{-}\rangle",
    "ln 4": r"\ln 4",
    "π/2": r"\pi/2",
    "p_l": "p_l",
    "p_j": "p_j",
    "θ": r"\theta",
    "α": r"\alpha",
    "²": "^2",
    "<": "<",
    ">": ">",
    "-": "-",
}
# A hyphen is a minus sign only before a digit, and the letters r and q are symbols only if they stand alone.
_SYMBOL = re.compile("|".join(map(re.escape, list(_MATHEMATICS)[:-1])) + r"|-(?=\d)|\b[rq]\b")
_CLAIMS_CAPTION = (
    r"Tests of the theory{simulated}. The corrected value is the observed one less the predicted effect of "
    r"the noise. Its intervals hold together with a probability of 95\%. The rival is the value if the "
    r"claim were false; $>$ or $<$ marks a claim that is only about that side of it."
)
_MISPRINTS_CAPTION = (
    r"Tests of printed results that the master equation contradicts{simulated}. The columns are those of "
    r"Table~\ref{{tab:claims}}, and the rival is the printed value."
)


def latex_tables(examination: Examination, *, simulated: bool) -> str:
    """Return the text of claims.tex, which has a table of the claims, and one of the misprints."""
    label = ", with simulated data" if simulated else ""
    results = [claim.result.replace(UNDECIDED, "undecided") for claim in examination.claims]
    verdicts = [misprint_result(misprint) for misprint in examination.misprints]
    tables = [
        _table(examination.claims, results, _CLAIMS_CAPTION.format(simulated=label), "claims"),
        _table(examination.misprints, verdicts, _MISPRINTS_CAPTION.format(simulated=label), "misprints"),
    ]
    return "\n".join(table for table in tables if table)


def _table(claims: Sequence[Claim], results: Sequence[str], caption: str, label: str) -> str:
    if not claims:
        return ""
    lines = [
        r"\begin{table*}",
        rf"\caption{{{caption}}}",
        rf"\label{{tab:{label}}}",
        r"\centering\scriptsize\setlength{\tabcolsep}{4pt}\renewcommand{\arraystretch}{1.25}",
        r"\begin{tabular}{p{0.4\textwidth}rrrlrl}",
        r"\hline\hline",
        r"Claim, and the quantity that tests it & Theory & Observed & Predicted & Corrected & Rival & "
        r"Result \\",
        r"\hline",
    ]
    for claim, result in zip(claims, results, strict=True):
        words = rf"\raggedright {as_latex(claim.statement)}: \emph{{{as_latex(claim.quantity)}}}"
        cells = [*numbers(claim), rival(claim), result]
        lines.append(" & ".join([words, *map(as_latex, cells)]) + r" \\")
    lines += [r"\hline\hline", r"\end{tabular}", r"\end{table*}", ""]
    return "\n".join(lines)


def as_latex(text: str) -> str:
    r"""Return one of the package's own phrases as LaTeX.

    >>> print(as_latex("first-passage at θ = 1, r = ln 4: -0.5"))
    first-passage at $\theta$ = 1, $r$ = $\ln 4$: $-$0.5
    """
    return _SYMBOL.sub(lambda match: f"${_MATHEMATICS.get(match[0], match[0])}$", text)
