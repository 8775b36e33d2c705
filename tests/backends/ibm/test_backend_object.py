"""A live IBM backend, given as an object, takes the same path as the backend "ibm"."""

import pytest

import qengine as qe
from qengine.backends.ibm.ledger import Ledger
from tests.support import LAZY, symbols


@pytest.fixture
def live(server, pauses):
    from qiskit_ibm_runtime import QiskitRuntimeService

    pauses.meanwhile = server.work
    return QiskitRuntimeService().backend("ibm_small")


def test_it_asks_keeps_a_ledger_and_pays_once(live, server, out):
    with pytest.raises(qe.InputError, match="spends QPU time"):
        qe.run(LAZY, 3, 30, backend=live, out=out)
    assert not server.jobs
    records = qe.run(LAZY, 3, 30, backend=live, out=out, yes=True)
    assert (records.origin.backend, records.origin.device.name) == ("ibm", "ibm_small")
    assert [job.id for job in Ledger.read(out).jobs] == [job.id for job in server.jobs]
    again = qe.run(LAZY, 3, 30, backend="ibm", device="ibm_small", out=out)
    assert (symbols(again) == symbols(records)).all()
    assert len(server.jobs) == 1


def test_a_sampler_of_it_gives_only_its_backend(live, server, out):
    from qiskit_ibm_runtime import SamplerV2

    with pytest.warns(UserWarning, match="Only the backend of this sampler is used, ibm_small"):
        probe = qe.probe_energy(LAZY, 1, 30, backend=SamplerV2(mode=live), out=out, yes=True)
    assert probe.origin.backend == "ibm"
    assert len(Ledger.read(out).jobs) == len(server.jobs)


def test_it_needs_a_folder_and_its_own_chip(live, server, out):
    with pytest.raises(qe.InputError, match="a folder for its jobs"):
        qe.run(LAZY, 3, 30, backend=live, yes=True)
    with pytest.raises(qe.InputError, match="device describes another chip"):
        qe.run(LAZY, 3, 30, backend=live, device="ibm_fez", out=out, yes=True)
    with pytest.raises(qe.InputError, match="too small: the smallest that would do on ibm_small"):
        qe.study(backend=live, budget=0.5, only=["trajectories"], parallel=1, out=out, yes=True)
    assert not server.jobs


def test_ibms_sampler_of_a_fake_chip_is_a_local_simulator(server):
    from qiskit_ibm_runtime import SamplerV2

    from tests.backends.external.vendors import chip

    sampler = SamplerV2(
        mode=chip(gates=["sx", "x", "rz", "cz"]), options={"simulator": {"seed_simulator": 7}}
    )
    coins = qe.Engine(p_jump=0.5, p_lazy=0.5)
    first, second = (qe.run(coins, 20, 10, seed=1, backend=sampler, batch_shots=5) for _ in range(2))
    assert (symbols(first) == symbols(second)).all()
    assert len({shot.tobytes() for shot in symbols(first)}) == 10
    assert (first.origin.simulated, sampler.options.simulator.seed_simulator) == (True, 7)
    assert not server.jobs


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("module", ["qiskit_ibm_runtime", "qiskit_ibm_runtime.executor_sampler"])
def test_ibms_sampler_around_aer_runs_without_shot_branching(module):
    from qiskit_aer import AerSimulator

    from tests.backends.external.vendors import misreading

    client = pytest.importorskip(module)
    simulator = AerSimulator(noise_model=misreading(0.1), shot_branching_enable=True)
    sampler = (getattr(client, "SamplerV2", None) or client.Sampler)(mode=simulator)
    work = qe.run(LAZY, 4, 4000, seed=1, backend=sampler).work()[:, -1]
    assert work.mean() == pytest.approx(2.212, abs=4 * work.std() / 4000**0.5)
    assert simulator.options.shot_branching_enable
