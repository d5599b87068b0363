"""The exceptions and warnings that bundlekit raises."""

from bundlekit.core.result import Result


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
