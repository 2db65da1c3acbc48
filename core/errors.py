"""The errors that wavetree raises on purpose, each with the exit status of the command line."""


class WavetreeError(Exception):
    """A failure whose message tells the user all they need: it is shown without a traceback."""

    exit_status = 1


class InputError(WavetreeError, ValueError):
    """A case, mesh, option or request that cannot be solved as given."""

    exit_status = 2


class TooLargeError(InputError):
    """A solve that does not fit in the job's memory."""


class StoppedEarly(WavetreeError):
    """The run saved a checkpoint and stopped, on a signal or near its time limit."""

    exit_status = 75


NOT_CONVERGED_STATUS = 3
