"""The exceptions of the package. Each carries a message that is fit to show to a user as it is."""

from qengine.display import readable

_QUOTED_CHARACTERS = 300


@readable
class _ReadableError(Exception):
    """An error that any console can print. `readable` wraps only the methods that a class defines itself."""

    def __str__(self) -> str:
        return super().__str__()

    def __repr__(self) -> str:
        return super().__repr__()


class InputError(_ReadableError, ValueError):
    """An argument or a file is wrong. The command line exits with status 2."""


class NotApplicableError(InputError):
    """The result that was asked for does not exist for this engine or circuit."""


class RunError(_ReadableError, RuntimeError):
    """The input was valid, but the job could not be done. The command line exits with status 1."""


def one_line(error: BaseException) -> str:
    """Return the class and the start of the message of another library's error, on one line."""
    message = " ".join(str(error).split())
    return f"{type(error).__name__}: {message[:_QUOTED_CHARACTERS]}"
