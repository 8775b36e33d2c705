"""The exceptions of IBM's client, translated into one line that says what to do."""

from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus

from qengine.errors import InputError, RunError

_NO_ACCOUNT = (
    "no IBM Quantum account was found. Save one with QiskitRuntimeService.save_account(token=..., "
    "instance=...), or set QISKIT_IBM_TOKEN and QISKIT_IBM_INSTANCE"
)
_WRONG_TOKEN = (
    "IBM did not accept the API token. Create a key at quantum.cloud.ibm.com, then save it with "
    "QiskitRuntimeService.save_account(token=..., overwrite=True) or correct QISKIT_IBM_TOKEN"
)
_TRY_AGAIN = "Nothing is lost: run the same command again later"


class TransientError(RunError):
    """IBM could not be reached, or had a server error. The same request may work later."""


class RateLimitError(TransientError):
    """IBM asks for fewer requests (HTTP 429)."""


class NotFoundError(RunError):
    """IBM does not have what was asked for (HTTP 404)."""


@contextmanager
def translated_errors(action: str) -> Iterator[None]:
    """Return a context that turns each exception of the client into a `RunError`.

    Args:
        action: What is being tried, in words that complete "could not ...".
    """
    try:
        yield
    except (InputError, RunError):
        raise
    except Exception as error:  # the client passes on errors of requests, pydantic and IBM's SDK
        raise _translate(error, action) from error


def one_line(text: object, width: int = 400) -> str:
    """Return the text on one line, cut to at most `width` characters."""
    line = " ".join(str(text).split())
    if len(line) <= width:
        return line
    return line[: width - 1] + "…"


def _translate(error: Exception, action: str) -> RunError:
    from qiskit_ibm_runtime.accounts import AccountNotFoundError, InvalidAccountError
    from requests import exceptions

    if isinstance(error, AccountNotFoundError):
        return RunError(_NO_ACCOUNT)

    causes = list(_causes(error))
    status = _http_status(causes)
    if status == HTTPStatus.TOO_MANY_REQUESTS:
        return RateLimitError(f"could not {action}: IBM allows no more requests for now. {_TRY_AGAIN}")
    retries_used_up = any(isinstance(cause, exceptions.RetryError) for cause in causes)
    if status >= HTTPStatus.INTERNAL_SERVER_ERROR or retries_used_up:
        return TransientError(f"could not {action}: IBM's service answered with a server error. {_TRY_AGAIN}")
    network_errors = (exceptions.ConnectionError, exceptions.Timeout, exceptions.ChunkedEncodingError)
    if any(isinstance(cause, network_errors) for cause in causes):
        return TransientError(f"could not {action}: no answer from IBM; check the network. {_TRY_AGAIN}")

    # The client's message for a bad account may quote the token, so it is not passed on.
    if isinstance(error, InvalidAccountError):
        if status or "token" in str(error):
            return RunError(_WRONG_TOKEN)
        return RunError("the saved IBM account is not valid; save it again with overwrite=True")
    if any(type(cause).__name__ == "IBMNotAuthorizedError" for cause in causes):
        return RunError(_WRONG_TOKEN)

    detail = one_line(getattr(error, "message", None) or error)
    error_class = NotFoundError if status == HTTPStatus.NOT_FOUND else RunError
    return error_class(f"could not {action}: {detail}")


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    """Yield an exception, then the exception that caused it, and so on."""
    while error is not None:
        yield error
        error = error.__cause__ or error.__context__


def _http_status(causes: list[BaseException]) -> int:
    """Return the first HTTP status among some exceptions, or 0. The client writes -1 for none."""
    for cause in causes:
        status = getattr(cause, "status_code", None)
        if status and status > 0:
            return int(status)
    return 0
