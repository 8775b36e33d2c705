"""Show the options of a `Request` as keyword arguments of the public functions that take them.

An option is declared once, as a field of `Request`, with its help and the calls that take it. Such a call
receives it in `**options`. Its signature and its docstring list the option as if it were written there.
"""

from __future__ import annotations

import dataclasses
import functools
import inspect
import re
import textwrap
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, cast

from qengine.backends.request import Request

Function = TypeVar("Function", bound=Callable[..., object])

_WIDTH_OF_HELP = 110


def options_of(call: str) -> list[dataclasses.Field[Any]]:
    """Return the fields of `Request` that a call, such as "run" or "plan", takes as keywords."""
    return [field for field in dataclasses.fields(Request) if call in field.metadata.get("calls", ())]


def request_of(options: Mapping[str, Any], **given: Any) -> Request:
    """Return the request of a call, from its `**options` and the arguments that it names itself."""
    return Request(**options, **given)


def takes_options(call: str, *, others: str | None = None) -> Callable[[Function], Function]:
    """Return a decorator that writes out a function's `**options` in its signature and its docstring.

    Args:
        call: The name by which the fields of `Request` refer to the function.
        others: The name under which the signature shows any further keywords, which then reach `**options`
            too. By default they raise a `TypeError`, as with any function.
    """
    fields = options_of(call)

    def decorate(function: Function) -> Function:
        signature = _signature_with(function, fields, others)

        @functools.wraps(function)
        def checked(*arguments: object, **keywords: object) -> object:
            for keyword in keywords:
                if others is None and keyword not in signature.parameters:
                    raise TypeError(f"{function.__name__}() got an unexpected keyword argument {keyword!r}")
            return function(*arguments, **keywords)

        checked.__signature__ = signature  # type: ignore[attr-defined]
        if function.__doc__:  # `python -OO` drops docstrings
            checked.__doc__ = _docstring_with(inspect.cleandoc(function.__doc__), fields)
        return cast(Function, checked)

    return decorate


def _signature_with(
    function: Callable[..., object], fields: list[dataclasses.Field[Any]], others: str | None
) -> inspect.Signature:
    signature = inspect.signature(function)
    *parameters, options = signature.parameters.values()
    for field in fields:
        annotation = field.metadata["annotation"] or field.type
        keyword = inspect.Parameter.KEYWORD_ONLY
        parameters.append(
            inspect.Parameter(field.name, keyword, default=field.default, annotation=annotation)
        )
    if others is not None:
        parameters.append(options.replace(name=others))
    return signature.replace(parameters=parameters)


def _docstring_with(docstring: str, fields: list[dataclasses.Field[Any]]) -> str:
    """The help of the options takes the place of the entry "options" under "Args"."""
    entries = [
        textwrap.fill(
            f"{field.name}: {field.metadata['help']}",
            _WIDTH_OF_HELP,
            initial_indent=" " * 4,
            subsequent_indent=" " * 8,
        )
        for field in fields
    ]
    return re.sub(r"(?m)^    options: .*$", lambda _: "\n".join(entries), docstring)
