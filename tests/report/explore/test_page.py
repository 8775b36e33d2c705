import pytest

import qengine as qe
from tests.support import LAZY


class Entwined(qe.Engine):
    def extract(self, circuit, record):
        circuit.ry(-self.theta * (1 - self.p_lazy), 0)


class MeasuresInAnIf(qe.Engine):
    def feed_back(self, circuit, record):
        with circuit.if_test(self.needs_feedback(record)):
            circuit.measure(0, record[0])


class Wide(qe.Engine):
    qubits = 3


def test_the_command_writes_one_file(qengine, tmp_path):
    result = qengine("explore --engine extract-first --theta 60deg --out class/Engine.HTML --json")
    assert result.json["engine"]["kind"] == "extract-first"
    (page,) = (tmp_path / "class").iterdir()
    assert '"start":{"theta":60,"laziness":70}' in page.read_text("utf-8")
    assert page.stat().st_size < 300_000


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [("--out page.png", "ends in .html"), ("--cycles 101", "cycles"), ("--ratio 50", "ratio")],
)
def test_bad_input_writes_nothing(arguments, cause, qengine, tmp_path):
    result = qengine(f"explore {arguments}")
    assert result.status == 2 and cause in result.err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("kind", "cause"),
    [
        (Entwined, "sliders on the stage 'extract'"),
        (MeasuresInAnIf, "inside an if"),
        (Wide, "2 working qubits"),
    ],
)
def test_an_engine_that_the_page_cannot_run_is_refused(kind, cause):
    with pytest.raises(qe.NotApplicableError, match=cause):
        qe.explore(kind(theta=LAZY.theta, p_lazy=0))
