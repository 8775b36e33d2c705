import copy
import dataclasses
import functools
import json
import math
import subprocess
import sys
from typing import ClassVar

import cloudpickle
import numpy as np
import pytest

import qengine as qe
from qengine.engines.base import engine_from_dict, engine_to_dict
from tests.support import LAZY


class Turning(qe.Engine):
    run_and_tumble = False

    def feed_back(self, circuit, record):
        with circuit.if_test(self.needs_feedback(record)):
            circuit.rx(self.angle, 0)
        circuit.h(0)


def declared():
    class Hesitant(Turning):
        kind = "hesitant"
        angle: float = 2.5
        limit: ClassVar[int] = 3

    return Hesitant(p_jump=0.2, p_lazy=0.3, angle=np.float32(1))


def own_init():
    class Hesitant(Turning):
        kind = "hesitant"

        def __init__(self, angle=2.5, **common):
            super().__init__(**common)
            self.angle, self.matrix = angle, np.eye(2) * angle

    return Hesitant(1.0, p_jump=0.2, p_lazy=0.3)


def converting_init():
    class Hesitant(Turning):
        kind = "hesitant"

        def __init__(self, p_jump, p_lazy, angle=5.0):
            object.__setattr__(self, "angle", angle / 2)
            super().__init__(p_jump=p_jump, p_lazy=p_lazy)

    return Hesitant(0.2, 0.3, angle=2.0)


def set_by_hand():
    class Hesitant(Turning):
        kind = "hesitant"
        angle = 2.5

    engine = Hesitant(p_jump=0.2, p_lazy=0.3)
    engine.angle = 1.0
    return engine


STYLES = pytest.mark.parametrize("build", [declared, own_init, converting_init, set_by_hand])


@STYLES
def test_a_parameter_is_shown_compared_replaced_and_stored(build):
    engine = build()
    assert list(engine.parameters) == ["angle"]
    assert repr(engine) == f"Hesitant(p_jump=0.2, p_lazy=0.3, angle={engine.parameters['angle']:g})"
    assert "angle" in engine._repr_html_()
    stored = json.loads(json.dumps(engine_to_dict(engine)))
    for twin in (engine.replace(), engine_from_dict(stored), copy.deepcopy(engine)):
        assert (twin, hash(twin), twin.angle) == (engine, hash(engine), 1.0)
    assert engine.replace(p_lazy=0.9).angle == engine.replace(theta=2).angle == 1.0
    assert len({engine, engine.replace(angle=3), type(engine)(p_jump=0.2, p_lazy=0.3)}) == 3


@STYLES
def test_predictions_use_the_parameter(build):
    class Fixed(Turning):
        angle = 1.0

    found, expected = (qe.predict(engine, 5) for engine in (build(), Fixed(p_jump=0.2, p_lazy=0.3)))
    assert found.true_mean_work == pytest.approx(expected.true_mean_work)
    if build is declared:
        default = qe.predict(found.engine.replace(angle=2.5), 5)
        assert found.best_laziness(4) == expected.best_laziness(4) != default.best_laziness(4)


def test_parameters_reach_a_process_that_lacks_the_class():
    engines = [build() for build in (declared, own_init, converting_init, set_by_hand)]
    code = "import pickle, sys; print([e.replace(p_lazy=1).angle for e in pickle.load(sys.stdin.buffer)])"
    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    try:
        sent = cloudpickle.dumps(engines)
    finally:
        cloudpickle.unregister_pickle_by_value(sys.modules[__name__])
    done = subprocess.run([sys.executable, "-c", code], input=sent, capture_output=True, check=True)
    assert done.stdout.strip() == b"[1.0, 1.0, 1.0, 1.0]"


def test_what_an_engine_derives_is_no_parameter():
    class Derived(qe.Engine):
        angle: float = 2.5

        def __post_init__(self):
            self.twice = 2 * self.angle

        @functools.cached_property
        def half(self):
            return self.angle / 2

    engine = Derived(p_jump=0.2).replace(angle=1)
    assert (engine.half, engine.twice, engine.parameters) == (0.5, 2, {"angle": 1})


def test_an_engine_without_parameters_is_stored_as_ever():
    for engine in (LAZY, qe.TwoQubitEngine(p_jump=0.2), qe.TwoQubitEngine(p_jump=0.2, gap_ratio=None)):
        assert list(engine_to_dict(engine)) == ["kind", "theta", "p_jump", "p_lazy"]
    pair = qe.TwoQubitEngine(p_jump=0.2, gap_ratio=50)
    assert (pair.parameters, pair.replace(gap_ratio=None).parameters) == ({"gap_ratio": 50}, {})


def test_a_circuit_names_its_engine_if_it_can():
    class Nameless(qe.BaseEngine):
        stages = ("toss",)

        def prepare(self, circuit):
            circuit.h(0)

    pair = qe.TwoQubitEngine(p_jump=0.2, gap_ratio=50)
    described = pair.circuit(3).metadata["qengine"]
    assert (engine_from_dict(described["engine"]), described["cycles"]) == (pair, 3)
    assert Nameless(p_jump=0.2).circuit(1).metadata == {}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"angel": 1}, "no parameter 'angel', only theta, p_jump, p_lazy, angle"),
        ({"limit": 1, "qubits": 2}, "no parameter 'qubits'"),
        ({"angle": math.nan}, "angle must be a finite number"),
        ({"angle": "1"}, "angle must be a finite number"),
        ({"angle": None}, "angle must be a finite number"),
    ],
)
def test_a_bad_parameter_is_named(given, message):
    with pytest.raises(qe.InputError, match=message):
        declared().replace(**given)


@pytest.mark.parametrize("gap_ratio", [0, -1, math.inf, "50", True])
def test_a_bad_gap_ratio_is_named(gap_ratio):
    with pytest.raises(qe.InputError, match="gap_ratio must"):
        qe.TwoQubitEngine(p_jump=0.2, gap_ratio=gap_ratio)


def test_lists_are_kept_and_a_missing_value_is_named():
    class Pulsed(qe.Engine):
        kind = "pulsed"
        angles: tuple[float, ...]

    engine = Pulsed(p_jump=0.2, angles=[1, np.float64(2)])
    assert engine_to_dict(engine)["parameters"] == {"angles": [1, 2.0]}
    assert engine_from_dict(engine_to_dict(engine)) == engine
    with pytest.raises(qe.InputError, match="needs a value for its parameter angles"):
        Pulsed(p_jump=0.2)
    with_array = engine.replace(angles=np.ones(2))
    assert len({with_array, with_array.replace(), engine}) == 2
    with pytest.raises(qe.InputError, match="cannot store the parameter angles"):
        engine_to_dict(with_array)


def test_a_default_that_cannot_be_stored_is_no_obstacle():
    class Tabled(qe.Engine):
        kind = "tabled"
        table: np.ndarray = np.eye(2)

        def __init__(self, rule=math.sin, **common):
            super().__init__(**common)

    assert engine_from_dict(engine_to_dict(Tabled(p_jump=0.2))) == Tabled(p_jump=0.2)


def test_what_cannot_be_kept_gets_a_message():
    @dataclasses.dataclass(frozen=True)
    class Generated(Turning):
        angle: float = 2.5

    class Overdriven(qe.Engine):
        def __init__(self, *, theta, p_lazy, excess):
            super().__init__(theta=theta + excess, p_lazy=p_lazy)

    class Positional(qe.Engine):
        def __init__(self, *angles, **common):
            super().__init__(**common)

    undeclared = Turning(p_jump=0.2)
    undeclared.angle = 1.0
    assert qe.predict(undeclared, 2).mean_work[-1] == pytest.approx(2)
    for engine, message in (
        (undeclared, "no parameter 'angle'"),
        (Generated(LAZY.theta, 0.2, 0.3, 1.0), "Drop its __init__ or @dataclass"),
        (Positional(1.0, p_jump=0.2), "no parameter 'angles'"),
        (Overdriven(theta=1, p_lazy=0, excess=0.1), "its __init__"),
    ):
        for use in (engine_to_dict, type(engine).replace):
            with pytest.raises(qe.InputError, match=message):
                use(engine)
