"""The guard is tested on a socket that the test owns, and on audit events with no call behind them."""

import socket
import sys

import pytest

from tests.backends.ibm.guard import HOST, ForbiddenAddress


def test_the_server_is_reachable(server):
    socket.create_connection((HOST, server.port)).close()


def test_another_port_is_refused_before_any_connection():
    with socket.socket() as listener, socket.socket() as caller:
        listener.bind((HOST, 0))
        listener.listen()
        listener.setblocking(False)
        with pytest.raises(ForbiddenAddress):
            caller.connect(listener.getsockname())
        with pytest.raises(ForbiddenAddress):
            socket.create_connection(listener.getsockname())
        with pytest.raises(BlockingIOError):
            listener.accept()


@pytest.mark.parametrize("event", ["getaddrinfo", "gethostbyname", "gethostbyaddr", "getnameinfo"])
def test_name_look_ups_are_refused(server, event):
    with pytest.raises(ForbiddenAddress):
        sys.audit(f"socket.{event}", "name.invalid", server.port)


@pytest.mark.parametrize("event", ["connect", "sendto", "sendmsg"])
def test_another_host_is_refused_on_the_same_port(server, event):
    with pytest.raises(ForbiddenAddress):
        sys.audit(f"socket.{event}", None, ("name.invalid", server.port))
