"""Records are read as if each shot began in "+". An engine that prepares another state gets a warning."""

import math
import warnings

import pytest

import qengine as qe
from tests.support import ENGINES

NOT_PLUS = r'prepare does not give the state "\+"'
CORNERS = [(0.2, 0.5), (0.5, 0.5), (0, 1), (0, 0), (1, 1), (1, 0), (0.2, 1)]


def rotated_start(kind, angle):
    class Rotated(kind):
        def prepare(self, circuit):
            super().prepare(circuit)
            circuit.ry(angle, range(self.qubits))

    return Rotated


@pytest.mark.parametrize("kind", [*ENGINES, qe.PeriodicEngine])
@pytest.mark.parametrize(("p_jump", "p_lazy"), CORNERS)
def test_only_another_start_gets_a_warning(kind, p_jump, p_lazy):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert qe.predict(rotated_start(kind, 0)(p_jump=p_jump, p_lazy=p_lazy), 2).mean_heat[0] == 0
    with pytest.warns(UserWarning, match=NOT_PLUS):
        qe.predict(rotated_start(kind, math.pi)(p_jump=p_jump, p_lazy=p_lazy), 2)


@pytest.mark.parametrize("angle", [math.pi, 0.3])
@pytest.mark.parametrize("keep_records", [True, False])
def test_a_run_from_another_start_warns(angle, keep_records):
    engine = rotated_start(qe.Engine, angle)(p_jump=0.2, p_lazy=0.7)
    with pytest.warns(UserWarning, match=NOT_PLUS):
        qe.run(engine, 5, 10, seed=1, backend="fast", keep_records=keep_records)


def test_imported_records_warn():
    engine = rotated_start(qe.Engine, math.pi)(p_jump=0.2, p_lazy=0.7)
    with pytest.warns(UserWarning, match=NOT_PLUS):
        qe.Records.from_arrays(engine, [[1, 0]], [[0, 0]])
