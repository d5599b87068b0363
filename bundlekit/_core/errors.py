"""The exceptions and warnings that bundlekit raises."""

from bundlekit._core.result import Result, Status


class OracleError(RuntimeError):
    """The oracle raised an exception, or returned something unusable.

    Attributes:
        result: The run up to the failure, with its best point.
    """

    result: Result | None = None


class CheckpointError(ValueError):
    """A checkpoint is damaged, belongs to another problem or method, or cannot be read or written."""


class ContradictionWarning(UserWarning):
    """The oracle's answers contradict each other, or the bound given with them."""


class MasterError(ArithmeticError):
    """No solver could solve a master problem to a useful accuracy. The run ends as `stalled`."""


class EndOfRun(Exception):
    """Raise it in an oracle, in any process, to end the run with this status and message.

    The run returns its result so far. It is `optimal` only if its own gap proves that.
    """

    def __init__(self, status: Status | str, message: str) -> None:
        super().__init__(status, message)
        self.status, self.message = Status(status), message
