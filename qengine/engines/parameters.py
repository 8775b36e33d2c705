"""The parameters that a subclass adds to an engine, besides the angle and the laziness.

A class declares one with an annotated attribute, as a dataclass does. The arguments of its own `__init__`
count too, and so does an attribute that is set later, since either can change the gates.
"""

import functools
import inspect
import json
import math
import numbers
import reprlib
from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from qengine import checks
from qengine.errors import InputError

#: Values by the name of their parameter.
Parameters = dict[str, object]

#: An engine may move the laziness that it was given by this much, to the fraction that was meant.
ROUND_OFF = 1e-12

# The parameters that every engine has.
_COMMON = ("theta", "p_jump", "p_lazy")
# Stands for the default of a parameter that has none.
_REQUIRED = inspect.Parameter.empty
_P_JUMP_TOLERANCE = 1e-9


class _Engine(Protocol):
    @property
    def p_jump(self) -> float: ...
    @property
    def p_lazy(self) -> float: ...


EngineType = TypeVar("EngineType", bound=_Engine)


class _Construction(NamedTuple):
    """How an engine was built."""

    #: The parameters that its constructor was given.
    arguments: Parameters
    #: All its attributes when the constructor ended.
    attributes: Parameters


_NOT_YET_BUILT = _Construction({}, {})


def set_attributes(engine: object, /, **values: object) -> None:
    """Set attributes of an engine while it is being built. It is frozen, so assignment would raise."""
    for name, value in values.items():
        vars(engine)[name] = value


def checked_parameters(cls: type, base: type, given: Mapping[str, object]) -> Parameters:
    """Return the parameters that were given, after checking them, together with the defaults of the others.

    Args:
        cls: The class of the engine.
        base: `BaseEngine`, whose own attributes are not parameters.
        given: The keyword arguments of the constructor, other than the angle and the laziness.

    Raises:
        InputError: If a parameter is unknown, missing, or of another type than its default.
    """
    defaults = _declared_defaults(cls, base)
    for name in given:
        is_class_attribute = hasattr(cls, name) and _may_be_set(cls, base, name)
        if name not in defaults and not is_class_attribute:
            known = ", ".join([*_COMMON, *defaults])
            raise InputError(
                f"{cls.__name__} has no parameter {name!r}, only {known}. A subclass adds one with a line "
                f"such as `{name}: float = 1.0`, and needs a `kind` of its own to be stored"
            )
    parameters = {}
    for name, value in (defaults | dict(given)).items():
        default = getattr(cls, name, _REQUIRED)
        if value is _REQUIRED:
            # A class with its own `__init__` may set an annotated attribute there.
            if not _has_own_init(cls):
                raise InputError(f"{cls.__name__} needs a value for its parameter {name}")
        elif not _is_implicit_default(value, default):
            parameters[name] = _checked_like_default(name, _normalised(value), default)
    return parameters


def recording_arguments(init: Callable[..., None]) -> Callable[..., None]:
    """Return a subclass's `__init__`, wrapped so that the engine can be built again from its arguments."""
    if hasattr(init, "records_arguments"):
        return init
    signature = inspect.signature(init)

    @functools.wraps(init)
    def wrapped(engine: object, /, *args: object, **kwargs: object) -> None:
        init(engine, *args, **kwargs)
        call = signature.bind(engine, *args, **kwargs)
        arguments = _named_arguments(call)
        parameters = {name: _normalised(value) for name, value in arguments.items() if name not in _COMMON}
        record_construction(engine, parameters)

    wrapped.records_arguments = True  # type: ignore[attr-defined]
    return wrapped


def record_construction(engine: object, arguments: Parameters) -> None:
    """Store how an engine was built, so that later changes can be distinguished from its initial state."""
    attributes = {name: value for name, value in vars(engine).items() if name != "_built"}
    set_attributes(engine, _built=_Construction(arguments, attributes))


def parameters_of(engine: object) -> Parameters:
    """Return the parameters that the constructor was given, and each attribute that has been set since."""
    arguments, initial_attributes = vars(engine).get("_built", _NOT_YET_BUILT)
    parameters = dict(arguments)
    for name, value in vars(engine).items():
        if name in _COMMON or name.startswith("_"):
            continue
        is_cached = isinstance(getattr(type(engine), name, None), functools.cached_property)
        if is_cached or (name in initial_attributes and same_value(value, initial_attributes[name])):
            continue
        parameters[name] = _normalised(value)
    return parameters


@functools.lru_cache(maxsize=64)
def _takes_only_p_jump(cls: type) -> bool:
    accepted_names = inspect.signature(cls).parameters
    return "p_jump" in accepted_names and "theta" not in accepted_names


def rebuilt(
    cls: type[EngineType], theta: float, p_jump: float, p_lazy: float, parameters: Mapping[str, object]
) -> EngineType:
    """Return an engine that has both θ and p_jump to the last bit, which deriving one would not give.

    Args:
        cls: The class of the engine.
        theta: The angle of the drive, in radians.
        p_jump: The jump probability that belongs to it.
        p_lazy: The laziness.
        parameters: The parameters that the class adds.

    Raises:
        InputError: If the constructor does not take these arguments, or builds another engine from them.
    """
    angle = {"p_jump": p_jump} if _takes_only_p_jump(cls) else {"theta": theta}
    common = {"p_lazy": p_lazy} | angle
    try:
        engine = cls(**common, **parameters)
    except TypeError as error:
        raise InputError(
            f"cannot build another {cls.__name__} from its parameters ({error}). Drop its __init__ or "
            "@dataclass, and declare each parameter of its own with a line such as `angle: float = 2.5`"
        ) from error
    laziness_differs = abs(engine.p_lazy - p_lazy) > ROUND_OFF
    angle_differs = abs(engine.p_jump - checks.probability("p_jump", p_jump)) > _P_JUMP_TOLERANCE
    if angle_differs or laziness_differs:
        raise InputError(
            f"cannot build {cls.__name__} with p_jump = {p_jump:g} and p_lazy = {p_lazy:g}: its __init__ "
            f"or the stored theta gives {engine!r}"
        )
    set_attributes(engine, theta=float(theta), p_jump=float(p_jump))
    return engine


def as_json(parameters: Parameters, class_name: str) -> Parameters:
    """Return the parameters as JSON gives them back, or raise an `InputError` if one cannot be stored."""
    for name, value in parameters.items():
        if not is_storable(value):
            raise InputError(
                f"cannot store the parameter {name} = {format_value(value)} of {class_name}: it must be a "
                "finite number, a text, True, False, None, or a list of these"
            )
    return json.loads(json.dumps(parameters))


def same_value(first: object, second: object) -> bool:
    """Return whether two values of a parameter are equal. They may be arrays."""
    if isinstance(first, np.ndarray) or isinstance(second, np.ndarray):
        return np.array_equal(np.asarray(first), np.asarray(second))
    return first is second or first == second


def is_storable(value: object) -> bool:
    """Return whether JSON gives the value back unchanged, if its lists are read as tuples."""
    if isinstance(value, tuple):
        return all(map(is_storable, value))
    if isinstance(value, float):
        return math.isfinite(value)
    return value is None or isinstance(value, str | int)


def format_value(value: object) -> str:
    """Return the value of a parameter as short text."""
    return f"{value:.12g}" if isinstance(value, float) else reprlib.repr(value)


def _declared_defaults(cls: type, base: type) -> Parameters:
    """Return the default of each annotated attribute that the subclasses of `base` declare, up to `cls`."""
    defaults = {}
    for ancestor in reversed(cls.__mro__):
        if ancestor in base.__mro__:
            continue
        for name, annotation in inspect.get_annotations(ancestor).items():
            if _may_be_set(cls, base, name) and "ClassVar" not in str(annotation):
                defaults[name] = getattr(cls, name, _REQUIRED)
    return defaults


def _named_arguments(call: inspect.BoundArguments) -> Parameters:
    """Return the arguments of a call to `__init__` by name, with its defaults and without `self`."""
    call.apply_defaults()
    arguments: Parameters = {}
    for name, declaration in list(call.signature.parameters.items())[1:]:
        value = call.arguments[name]
        if declaration.kind is declaration.VAR_KEYWORD:
            arguments |= value
        elif declaration.kind is declaration.VAR_POSITIONAL:
            if value:
                arguments[name] = value
        elif not _is_implicit_default(value, declaration.default):
            arguments[name] = value
    return arguments


def _is_implicit_default(value: object, default: object) -> bool:
    """Return whether a value is a default that is not recorded: None, or one that cannot be stored."""
    return value is default and (value is None or not is_storable(_normalised(value)))


def _has_own_init(cls: type) -> bool:
    return hasattr(inspect.getattr_static(cls, "__init__"), "records_arguments")


def _may_be_set(cls: type, base: type, name: str) -> bool:
    """Return False for private names, for what every engine has, and for methods and properties."""
    if name.startswith("_") or name in (*_COMMON, "kind") or hasattr(base, name):
        return False
    is_descriptor = hasattr(inspect.getattr_static(cls, name, None), "__get__")
    return not is_descriptor


def _normalised(value: object) -> object:
    """Return NumPy's numbers as Python's and lists as tuples, so that equal values hash and print alike."""
    is_named_tuple = hasattr(value, "_fields")
    if isinstance(value, list | tuple) and not is_named_tuple:
        return tuple(map(_normalised, value))
    return value.item() if isinstance(value, np.generic) else value


def _checked_like_default(name: str, value: object, default: object) -> object:
    """Return the value, after checking that it is a number, a flag or a text if its default is one."""
    if isinstance(default, bool | str):
        if not isinstance(value, type(default)):
            rule = "True or False" if isinstance(default, bool) else "a text"
            raise InputError(f"{name} must be {rule}, got {reprlib.repr(value)}")
    elif isinstance(default, numbers.Real) or isinstance(value, float):
        number = checks.real(name, value, -math.inf, math.inf, rule="a finite number")
        return int(number) if isinstance(default, int) and number.is_integer() else number
    return value
