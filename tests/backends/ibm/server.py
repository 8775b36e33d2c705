"""A stand-in for IBM's services on loopback, which the real client talks to.

Its forms and rules are from IBM's guides, the client's source and published records of real jobs.
"""

import base64
import json
import math
import re
import socketserver
import threading
import time
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler
from urllib.parse import parse_qs, urlsplit

import numpy as np
from ibm_quantum_schemas.executor import version_2_0 as schema
from qiskit_ibm_runtime.quantum_program.converters.converters_2_0 import CompressedTensorModel

from tests.backends.ibm import chips
from tests.backends.ibm.guard import HOST, INSTANCE, TOKEN
from tests.backends.ibm.timing import Schedule

FAILED = {"status": "Failed", "reason": "Internal error in the control system", "reason_code": 9999}
TIMED_OUT = {"status": "Cancelled", "reason": "Ran too long", "reason_code": 1305}
RAN_TOO_LONG = {"status": "Cancelled - Ran too long"}
TOO_LARGE = {"status": "Failed", "reason": "The result is too large", "reason_code": 5302}
NO_MEMORY = {"status": "Failed", "reason": "The job exceeds the memory limits", "reason_code": 6073}
OVERFLOW = {"status": "Failed", "reason": "Failed to execute program: buffer overflow", "reason_code": 8045}
EXPIRED = {"status": "Failed", "reason": "The batch has been closed", "reason_code": 1217}
CANCELLED = {"status": "Cancelled"}
RUNNING = {"status": "Running"}

MAX_EXECUTIONS = 10_000_000
#: The versions of QPY that the server reads. The newest is that of the Qiskit that the `ibm` extra allows.
QPY_VERSIONS = range(13, 19)
LOADING_SECONDS = 1.7
JOBS_PER_MINUTE = 5
IDLE_SECONDS = 60
#: With a shorter delay between shots, real jobs hung until their cap, though the configuration allows it.
SHORTEST_WORKING_DELAY = 20e-6
UNITS_PER_SECOND = 0.016667
PLANS_WITH_MOCK_DEVICES = ("Flex", "Premium", "On-Prem")


def failure(code, reason):
    return {"status": "Failed", "reason": reason, "reason_code": code}


def usage(seconds):
    """That of a job, with the old field and the new ones of IBM's guide "Migrate to resource units"."""
    units = {"value": round(UNITS_PER_SECOND * seconds, 6), "unit": "resource_units"}
    details = [units | {"metric": {"id": "qpu", "value": seconds}}]
    return units | {"qpu_charge_time_seconds": seconds, "status": "complete", "details": details}


@dataclass
class Job:
    id: str
    payload: dict
    instance: str
    state: dict
    result: str = ""
    bits: list | None = None
    #: How many more listings leave the job out, as an index that lags would.
    unlisted: int = 0
    #: What is reported in place of its true usage.
    usage: dict | None = None
    #: When it ran, by which its calibration is asked for.
    date: str = chips.DATE
    #: The QPU time that it took.
    seconds: float = 0.0
    #: When it was created, by the server's clock.
    created: float = -math.inf

    @property
    def status(self):
        return self.state["status"]

    @property
    def is_dry_run(self):
        return self.payload["backend"].startswith("mock_")

    @property
    def program(self):
        return schema.ParamsModel(**self.payload["params"]).quantum_program

    @property
    def circuits(self):
        return self.program.circuits.to_python()

    def describe(self, *, params=False):
        return {
            "id": self.id,
            "program": {"id": self.payload["program_id"]},
            "created": chips.DATE,
            "state": self.state,
            "status": self.status,
            **{key: self.payload.get(key) for key in ("backend", "tags", "session_id", *["params"] * params)},
        }


@dataclass
class Fault:
    request: str
    status: int
    times: int
    after: bool


class Server:
    """Jobs stay queued until the test calls `work`. `fail` injects HTTP errors."""

    def __init__(self):
        self.reset()
        self._lock = threading.Lock()
        # Not http.server's own class, which looks up the name of its host.
        self._socket = socketserver.ThreadingTCPServer((HOST, 0), _Handler)
        self._socket.daemon_threads = True
        self._socket.answer = self._answer
        self.port = self._socket.server_address[1]
        threading.Thread(target=self._socket.serve_forever, daemon=True).start()

    def close(self):
        self._socket.shutdown()
        self._socket.server_close()

    def reset(self):
        self.chips = {
            "ibm_small": chips.line("ibm_small"),
            "ibm_plain": chips.line("ibm_plain", extras=["if_else"]),
            "ibm_static": chips.line("ibm_static", extras=[]),
            "ibm_asleep": chips.line("ibm_asleep", status="offline"),
        }
        self.instances = [INSTANCE]
        self.plan = "Open"
        self.usage = {"usage_limit_seconds": 600, "usage_consumed_seconds": 0}
        self.usage |= {"usage_limit_ru": 10, "usage_consumed_ru": 0}
        #: Whether usage is also given in seconds, which IBM has announced that it will stop.
        self.time_fields = True
        self.jobs = []
        self.batches = {}
        #: The time in seconds, which passes only in the package's pauses and when a test adds to it.
        self.clock = 0.0
        #: The time that passes at each login, since a user takes a while from one command to the next.
        self.seconds_per_login = 60.0
        #: The name of a Batch for each job that came when it had been deactivated, or had expired.
        self.idle, self.expired = [], []
        #: The requests that were refused for their rate.
        self.too_many = 0
        #: What jobs really take: the time to load one, and a factor on that of its executions.
        self.loading, self.slowness = LOADING_SECONDS, 1.0
        #: Returns the bits of a circuit in place of Aer, such as `chips.execute_unentangled` for many shots.
        self.execute = None
        #: Whether a result has the schedules that were asked for. Those of a whole study are slow to read.
        self.with_schedules = True
        #: Returns the state of a job that fails by a rule that IBM does not publish, from the job and its
        #: circuits, or else None.
        self.hidden_rule = lambda job, circuits: None
        self.requests = []
        self.faults = []
        #: The properties that a chip had on an earlier date.
        self.days = {}
        #: The controller's memory, as a share of what IBM's guide gives.
        self.memory = 1.0
        #: Added to the count of each list of jobs.
        self.miscount = 0
        #: Called with each request before it is answered, and outside the lock, so that it may stall.
        self.on_request = lambda request: None
        #: Called with each job once it exists, before the client hears of it.
        self.on_job = lambda job: None

    def fail(self, request, status, *, times=1, after=False):
        """Answer requests that match, such as "POST /jobs", with `status`; with `after`, having done them."""
        self.faults.append(Fault(request, status, times, after))

    @property
    def live_jobs(self):
        """The jobs that have been paid for, or will be."""
        return [job for job in self.jobs if job.state != CANCELLED and not job.is_dry_run]

    def work(self):
        for job in self.jobs:
            if job.status in ("Queued", "Running"):
                self.run(job)

    def chip(self, name):
        """A mock device is calibrated like the real one."""
        return self.chips[name.replace("mock_", "ibm_")]

    def run(self, job):
        """Validate a job, and run it or fail it as IBM would. A dry run gives random bits."""
        program, chip = job.program, self.chip(job.payload["backend"])
        circuits = program.circuits.to_python()
        batch = self.batches.get(job.payload.get("session_id"))
        if batch:
            batch.setdefault("started", self.clock)
            batch["busy"] = self.clock
            if self._has_expired(batch):
                job.state = EXPIRED
                return
        refusal = self._refusal(program, circuits, chip) or self.hidden_rule(job, circuits)
        if refusal:
            job.seconds, job.state = self.loading, refusal  # a job that fails is charged
            return
        options = job.payload["params"]["options"]
        delay = self.delay_of(job)
        schedules = [Schedule(circuit, chip) for circuit in circuits]
        executing = program.shots * sum(delay + schedule.seconds for schedule in schedules)
        job.seconds = self.loading + self.slowness * executing
        if job.seconds > job.payload["cost"] or round(delay, 12) < SHORTEST_WORKING_DELAY:
            job.seconds, job.state = job.payload["cost"], RAN_TOO_LONG
            return
        seed = 10**9 * self.jobs.index(job)
        if job.is_dry_run:
            random = np.random.default_rng(seed)
            job.bits = [
                {r.name: random.random((program.shots, len(r))) < 0.5 for r in c.cregs} for c in circuits
            ]
        else:
            execute = self.execute or chips.execute
            job.bits = [execute(c, chip, program.shots, seed + 10**7 * n) for n, c in enumerate(circuits)]
        self.deliver(
            job, job.bits, schedules if options.get("scheduler_timing") and self.with_schedules else None
        )

    def delay_of(self, job):
        delay = job.payload["params"]["options"].get("rep_delay")
        default = 1e-6 * self.chip(job.payload["backend"]).configuration["default_rep_delay"]
        return default if delay is None else delay

    def _has_expired(self, batch):
        """The lifetime of a Batch begins when its first job runs."""
        lifetime = 600 if self.plan == "Open" else 8 * 3600
        return self.clock - batch.get("started", math.inf) > lifetime

    def _refusal(self, program, circuits, chip):
        if program.circuits.qpy_version not in QPY_VERSIONS:
            return failure(3211, "Job not valid. Circuit deserialization error.")
        if program.shots * len(circuits) > MAX_EXECUTIONS:
            return failure(1520, "The number of executions exceeds the system limit")
        try:
            for circuit in circuits:
                chips.validate(circuit, chip)
        except ValueError as error:
            return failure(1517, str(error))
        return NO_MEMORY if chips.memory_used(circuits) > self.memory else None

    def deliver(self, job, bits, schedule=None):
        """Complete a job with these bits: for each circuit, {register: bool (shots, bits)}.

        `schedule` is a text or a `Schedule` for all circuits, or a list of them.
        """
        items = [
            {
                "results": {k: CompressedTensorModel.from_numpy(v) for k, v in item.items()},
                "metadata": {"scheduler_timing": _timing(own)} if own else {},
            }
            for item, own in zip(
                bits, schedule if isinstance(schedule, list) else [schedule] * len(bits), strict=True
            )
        ]
        job.result = schema.QuantumProgramResultModel(
            data=items,
            metadata={"chunk_timing": []},
            passthrough_data=job.program.passthrough_data,
            semantic_role=job.program.semantic_role,
        ).model_dump_json()
        job.state = {"status": "Completed"}

    def _answer(self, method, url, headers, body):
        request = f"{method} {url.path.removeprefix('/experimental')}"
        self.on_request(request)
        with self._lock:
            self.requests.append(request)
            fault = next((f for f in self.faults if f.times and re.fullmatch(f.request, request)), None)
            if fault is None or fault.after:
                answer = self._route(request, parse_qs(url.query), headers, body)
            if fault is None:
                return answer
            fault.times -= 1
            return fault.status, "" if fault.status == 204 else {"errors": [{"message": "injected fault"}]}

    def _route(self, request, query, headers, body):
        if request == "POST /identity/token":
            self.clock += self.seconds_per_login
            return _log_in(parse_qs(body)["apikey"][0])
        if not headers.get("Authorization", "").startswith("Bearer "):
            return 401, {"errors": [{"message": "not authorized"}]}
        instance = headers.get("Service-CRN")
        method, path = request.split()
        match method, *path.strip("/").split("/"):
            case "POST", "v3", "resources", "search":
                plan = {"service_plan_unique_id": "open", "doc": {"extensions": {"qpu": 1}}, "tags": []}
                return 200, {"items": [plan | {"crn": c, "name": c.split(":")[-3]} for c in self.instances]}
            case "GET", "catalog", _:
                names = {"overview_ui": {"en": {"display_name": self.plan}}}
                return 200, names | {"metadata": {"pricing": {"type": "free"}}}
            case "GET", "instances", "usage":
                return 200, self._as_sent(self.usage)
            case "GET", "backends":
                devices = [{"name": name} for name in self.chips]
                if self.plan in PLANS_WITH_MOCK_DEVICES and "include_mocks" in query:
                    devices += [
                        {"name": name.replace("ibm_", "mock_"), "class": "mock"} for name in self.chips
                    ]
                return 200, {"devices": devices}
            case "GET", "backends", name, "status":
                status = self.chip(name).status
                return 200, {"state": status != "offline", "status": status, "length_queue": 7}
            case "GET", "backends", name, "properties" if (
                query.get("updated_before", [""])[0][:10] in self.days
            ):
                return 200, self.days[query["updated_before"][0][:10]]
            case "GET", "backends", name, "configuration" | "properties" as part if (
                name.replace("mock_", "ibm_") in self.chips
            ):
                return 200, getattr(self.chip(name), part) | {"backend_name": name}
            case "POST", "sessions" if self.plan == "Open" and json.loads(body)["mode"] != "batch":
                return 400, {"errors": [{"message": "the Open plan has no sessions"}]}
            case "POST", "sessions":
                name = f"batch{len(self.batches)}"
                self.batches[name] = json.loads(body) | {"accepting_jobs": True}
                return 200, {"id": name}
            case "GET", "sessions", name:
                ended = {"accepting_jobs": False} if self._has_expired(self.batches[name]) else {}
                return 200, self.batches[name] | {"id": name} | ended
            case "PATCH", "sessions", name:
                self.batches[name] |= json.loads(body)
                return 204, ""
            case "POST", "jobs":
                return self._create(json.loads(body), instance)
            case "GET", "jobs":
                return self._list(query, instance)
            case _, "jobs", name, *rest:
                for job in self.jobs:
                    if (job.id, job.instance) == (name, instance):
                        return self._about(job, rest, query)
        return 404, {"errors": [{"message": f"no such thing: {request}"}]}

    def _create(self, payload, instance):
        if sum(self.clock - job.created < 60 - 1e-6 for job in self.jobs) >= JOBS_PER_MINUTE:
            self.too_many += 1
            return 429, {"errors": [{"message": "too many requests"}]}
        name = payload.get("session_id")
        if name:
            batch = self.batches[name]
            if self._has_expired(batch):
                self.expired.append(name)
            if self._has_expired(batch) or not batch["accepting_jobs"]:
                return 400, {"errors": [{"message": "the batch is closed"}]}
            in_batch = [job for job in self.jobs if job.payload.get("session_id") == name]
            has_work = any(job.status == "Queued" for job in in_batch)
            if not has_work and self.clock - batch.get("busy", math.inf) > IDLE_SECONDS:
                self.idle.append(name)  # it takes the job, which then waits in the public queue
        shortest, longest = self.chip(payload["backend"]).configuration["rep_delay_range"]
        delay = payload["params"]["options"].get("rep_delay")
        if delay is not None and not shortest <= round(1e6 * delay, 6) <= longest:
            return 400, {"errors": [{"message": "rep_delay is out of range"}]}
        if not 0 < payload["cost"] <= 3 * 3600:
            return 400, {"errors": [{"message": "the maximum execution time is out of range"}]}
        job = Job(f"job{len(self.requests):04}", payload, instance, {"status": "Queued"}, created=self.clock)
        self.jobs.append(job)
        self.on_job(job)
        return 200, {"id": job.id, "backend": payload["backend"]}

    def _list(self, query, instance):
        found = []
        for job in reversed(self.jobs):
            if job.unlisted:
                job.unlisted -= 1
            elif job.is_dry_run and "include_mocks" not in query:
                continue
            elif job.instance == instance and set(query.get("tags", [])) <= set(job.payload.get("tags", [])):
                found.append(job.describe())
        start, limit = int(query.get("offset", [0])[0]), int(query["limit"][0])
        return 200, {"jobs": found[start : start + limit], "count": len(found) + self.miscount}

    def _about(self, job, rest, query):
        match rest:
            case ["results"]:
                return 200 if job.result else 204, job.result
            case ["metrics"]:
                used = job.usage or usage(math.ceil(job.seconds))
                return 200, {"usage": self._as_sent(used), "timestamps": {"running": job.date}}
            case ["cancel"] if job.status in ("Queued", "Running"):
                job.state = CANCELLED
                return 204, ""
            case ["cancel"]:
                return 409, {"errors": [{"message": "the job has ended"}]}
        return 200, job.describe(params="exclude_params" not in query)

    def _as_sent(self, fields):
        return {key: value for key, value in fields.items() if self.time_fields or "_seconds" not in key}


def _timing(schedule):
    if isinstance(schedule, str):
        return {"timing": schedule, "circuit_duration": 0}
    return {"timing": schedule.text, "circuit_duration": schedule.duration}


def _log_in(key):
    if key != TOKEN:
        return 400, {"errorCode": "BXNIM0415E", "errorMessage": "Provided API key could not be found."}
    now = int(time.time())
    parts = [json.dumps({"alg": "none"}), json.dumps({"iat": now, "exp": now + 3600}), "unsigned"]
    token = ".".join(base64.urlsafe_b64encode(part.encode()).decode().rstrip("=") for part in parts)
    return 200, {"access_token": token, "refresh_token": "none", "expires_in": 3600}


class _Handler(BaseHTTPRequestHandler):
    def answer(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
        status, content = self.server.answer(self.command, urlsplit(self.path), self.headers, body)
        data = (content if isinstance(content, str) else json.dumps(content)).encode()
        try:
            self.send_response(status)
            self.send_header("Content-Type", "application/json")
            self.send_header("Content-Length", str(len(data)))
            self.end_headers()
            self.wfile.write(data)
        except ConnectionError:
            pass  # the test has killed the client

    do_GET = do_POST = do_PATCH = do_DELETE = answer

    def log_message(self, *arguments):
        pass
