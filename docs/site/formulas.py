"""Typeset LaTeX as MathML, which browsers draw with no script and no font of ours."""

import html
import re

from docutils import nodes
from docutils.utils.math import MathError
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.util import logging

# Without braces, TeX takes one digit as an argument, and the converter takes the whole number.
_UNBRACED_NUMBER = re.compile(r"(\^|_|\\(?:[cdt]?frac|binom|sqrt|bar|hat|tilde|math[a-z]+))\s*\d\.?\d")
_UNBRACED_FRACTION = re.compile(r"\\(?:[cdt]?frac|binom)\s*(?!\{)\S|\\[cdt]?frac\s*\{[^{}]*\}\s*\d")
_FUNCTION_BEFORE_A_SYMBOL = re.compile(r"<mo>(&ApplyFunction;|\u2061)</mo>(?=\s*<m[in]>)")


def to_mathml(latex: str, is_block: bool) -> str:
    """Return the formula as a <math> element, with its source as the alternative text.

    Raises:
        MathError: If the converter does not know the notation, or would read it otherwise than TeX does.
    """
    misread = _UNBRACED_NUMBER.search(latex) or _UNBRACED_FRACTION.search(latex)
    if misread:
        raise MathError(f"put braces around each argument in {misread[0]}")
    mathml = tex2mathml(re.sub(r"\\dots\b", r"\\ldots", latex), as_block=is_block)
    # Chromium sets no space in "sin θ".
    mathml = _FUNCTION_BEFORE_A_SYMBOL.sub('<mspace width="0.17em"/>', mathml)
    return mathml.replace("<math", f'<math alttext="{html.escape(latex)}"', 1)


def typeset(translator, node) -> None:
    """Write a formula into the page, or give a warning, which fails the build."""
    is_block = isinstance(node, nodes.math_block)
    try:
        mathml = to_mathml(node.astext(), is_block)
    except MathError as error:
        logging.getLogger(__name__).warning("cannot typeset %r: %s", node.astext(), error, location=node)
        raise nodes.SkipNode from None
    if is_block:
        anchors = "".join(f'<span id="{name}"></span>' for name in node["ids"])
        mathml = f'{anchors}<div class="formula">{mathml}</div>'
    translator.body.append(mathml)
    raise nodes.SkipNode
