"""The exceptions of the package. Each carries a message that is fit to show to a user as it is."""


class InputError(ValueError):
    """An argument or a file is wrong. The command line exits with status 2."""


class NotApplicableError(InputError):
    """The result that was asked for does not exist for this engine or circuit."""


class RunError(RuntimeError):
    """The input was sound but the job could not be done. The command line exits with status 1."""
