"""Keep IBM's client on this machine: point it at the test server, and refuse every other address."""

import sys

HOST = "127.0.0.1"
TOKEN = "dummy-key-of-the-test-server"
INSTANCE = "crn:v1:bluemix:public:quantum-computing:us-east:a/0000:first::"

_CONNECTIONS = ("socket.connect", "socket.sendto", "socket.sendmsg")
_LOOK_UPS = ("socket.gethostbyname", "socket.gethostbyaddr", "socket.getnameinfo")


class ForbiddenAddress(BaseException):
    """Not an Exception, so that none of the client's `except Exception` clauses can hide it."""


class Guard:
    """An audit hook, which sees each socket call before it is made. It is idle while `port` is None."""

    def __init__(self):
        self.port = None
        sys.addaudithook(self._inspect)

    def _inspect(self, event, arguments):
        if self.port is None or not event.startswith("socket."):
            return
        if event in _CONNECTIONS:
            address = arguments[1]
        elif event == "socket.getaddrinfo":
            address = arguments[:2]
        elif event in _LOOK_UPS:
            address = arguments[0]
        else:
            return
        if event in _LOOK_UPS or address != (HOST, self.port):
            raise ForbiddenAddress(f"{event} for {address!r}")


def environment(port, home):
    """The variables that send each of the client's four services to the test server."""
    url = f"http://{HOST}:{port}"
    credentials = home / "ibm-credentials.env"
    credentials.touch()
    return {
        "HOME": str(home),
        "USERPROFILE": str(home),
        "IBM_CREDENTIALS_FILE": str(credentials),
        "IAM_URL": url,
        "GLOBAL_SEARCH_URL": url,
        "GLOBAL_CATALOG_URL": f"{url}/catalog",
        # The client rewrites the host of any address that does not contain this word.
        "QISKIT_IBM_URL": f"{url}/experimental",
        "QISKIT_IBM_CHANNEL": "ibm_quantum_platform",
        "QISKIT_IBM_TOKEN": TOKEN,
        "QISKIT_IBM_INSTANCE": INSTANCE,
        "no_proxy": "*",
        "NO_PROXY": "*",
        # Spares a walk of the call stack at each request.
        "USAGE_DATA_OPT_OUT": "True",
    }
