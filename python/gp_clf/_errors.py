"""The exceptions. Each message names the file or argument, the field and the cause."""


class Error(Exception):
    """The base of this package's exceptions."""

    __module__ = "gp_clf"


class InputError(Error, ValueError):
    """A file or an argument is wrong."""

    __module__ = "gp_clf"


class FailedError(Error, RuntimeError):
    """The input was fine, but the job could not be done."""

    __module__ = "gp_clf"
