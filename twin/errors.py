"""The failures that commands report in one message, with no traceback."""


class InputError(ValueError):
    """A plant file, history or argument is wrong. The message names the cause; commands exit 2."""


class RunError(RuntimeError):
    """The input was right, but the work could not be done. Commands exit 1."""
