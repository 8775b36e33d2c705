"""The processor time, memory and disk that `qengine submit study` takes, against release 0.4.

The five-minute study goes to a loopback server that has the snapshot of ibm_kingston. The pauses between jobs
are skipped, and the server's own time is not counted. It needs the `ibm` extra, and Linux or macOS.

    python -m benchmarks.submission
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import ROOT, describe_machine, release, report, with_source
from tests.backends.ibm import chips
from tests.backends.ibm.guard import environment
from tests.backends.ibm.server import Server

# It runs in a process of its own, and notes its processor time whenever a job has left.
_CLIENT = """
import json, resource, runpy, sys, time
guard, port, out = sys.argv[1:]
runpy.run_path(guard)["Guard"]().port = int(port)
from qiskit_ibm_runtime.api.session import RetrySession
from qengine.cli import main

times, request = [], RetrySession.request
def noted(session, method, url, **options):
    reply = request(session, method, url, **options)
    if method == "POST" and url.rstrip("/") == "/jobs":
        times.append(time.process_time())
    return reply
RetrySession.request = noted
time.sleep = lambda seconds: None
sys.argv = ["qengine", *"submit study --device ibm_kingston --budget 5min --yes --out".split(), out]
assert main() == 0
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(json.dumps({"jobs": len(times), "first": times[0], "last": times[-1], "memory": peak / 1e9}))
"""


def submission(source: Path) -> dict[str, float]:
    server = Server()
    server.chips["ibm_kingston"] = chips.snapshot("kingston")
    server.on_job = lambda job: setattr(server, "clock", server.clock + 12)
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "paper"
        command = [sys.executable, "-c", _CLIENT, ROOT / "tests/backends/ibm/guard.py", str(server.port), out]
        variables = with_source(source) | environment(server.port, Path(folder))
        ended = subprocess.run(command, env=variables, cwd=folder, capture_output=True, text=True)
        assert ended.returncode == 0, ended.stderr
        size = sum(path.stat().st_size for path in out.rglob("*") if path.is_file())
    server.close()
    return json.loads(ended.stdout.splitlines()[-1]) | {"folder": size / 1e6}


def main() -> None:
    describe_machine()
    now = submission(ROOT)
    with release("0.4") as source:
        then = submission(source)
    for name, figures in (("0.4", then), ("now", now)):
        print(f"{name}: " + ", ".join(f"{key} {value:.3g}" for key, value in figures.items()))
    report("processor time until the first job, against 0.4", now["first"] / then["first"], at_most=0.2)
    report("processor time until the last job, against 0.4", now["last"] / then["last"], at_most=0.5)
    report("peak memory", now["memory"], "GB", at_most=1.3)
    report("the folder before fetching", now["folder"], "MB", at_most=30)


if __name__ == "__main__":
    main()
