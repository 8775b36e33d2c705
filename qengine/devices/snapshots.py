"""Calibration snapshots. Those of the shipped devices are stored, so they need no IBM client.

`python -m qengine.devices.snapshots` stores them afresh from the installed qiskit-ibm-runtime.
"""

import json
from pathlib import Path

from qengine import checks
from qengine.devices.calibration import Calibration
from qengine.errors import InputError

_IN_WHEEL = Path(__file__).with_name("configs")
#: The folder of the shipped device files, in an installed package or in a checkout.
CONFIGS = _IN_WHEEL if _IN_WHEEL.is_dir() else Path(__file__).parents[2] / "hardware_configs"
#: IBM runs no more jobs on these. Their snapshots still serve the simulators.
RETIRED = ("ibm_torino",)
#: The longest delay between shots, in microseconds, that a plan allows. A submission asks the backend.
MAX_REP_DELAY_US = 2000.0
#: The backends whose longest delay is shorter than that.
SHORTER_REP_DELAYS_US = {"ibm_torino": 500.0}


def stored_snapshots() -> dict[str, Path]:
    """Return the file of each stored snapshot, by the name of its backend."""
    return {path.stem: path for path in sorted((CONFIGS / "snapshots").glob("*.json"))}


def load_snapshot(backend: str) -> Calibration:
    """Return the stored calibration of an IBM backend, or else the one that IBM's client ships."""
    path = stored_snapshots().get(backend)
    if path:
        return Calibration.from_dict(json.loads(path.read_text(encoding="utf-8")))
    return snapshot_of_client(backend)


def snapshot_of_client(backend: str) -> Calibration:
    """Return the calibration of the fake backend of this name in IBM's client.

    Raises:
        InputError: If the client has no such backend.
        RunError: If the client is not installed.
    """
    fakes = checks.require(
        "qiskit_ibm_runtime.fake_provider", extra="ibm", purpose=f"the snapshot of {backend!r}"
    )
    name = "Fake" + backend.removeprefix("ibm_").capitalize()
    fake = getattr(fakes, name, None) or getattr(fakes, name + "V2", None)
    if not hasattr(fake, "backend_name"):
        raise InputError(
            f"there is no calibration snapshot of the backend {backend!r}; "
            f"take one of {', '.join(stored_snapshots())}, or give the noise by hand"
        )
    assert fake is not None
    return Calibration.from_backend(fake())


def _store_snapshots() -> None:
    for backend, path in stored_snapshots().items():
        text = json.dumps(snapshot_of_client(backend).to_dict(), separators=(",", ":"))
        one_line_per_entry = text.replace("},", "},\n")
        path.write_text(one_line_per_entry + "\n", encoding="utf-8")


if __name__ == "__main__":
    _store_snapshots()
