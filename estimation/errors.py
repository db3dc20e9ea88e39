"""The errors that reach a user. Each message is a sentence with the cause and the remedy."""


class CellbenchError(Exception):
    """An expected error, shown as its message and never as a traceback."""


class InputError(CellbenchError):
    """A file, a setting or a name is wrong. Nothing was changed."""


class JobError(CellbenchError):
    """The input was good, but the job could not be done."""


class Cancelled(CellbenchError):
    """Raised by a progress callback to end the work that calls it."""
