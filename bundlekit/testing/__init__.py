"""Test a component or a method of your own against the theory. It needs the extra `testing`."""

try:
    import hypothesis as _  # noqa: F401
except ImportError as error:
    raise ImportError("bundlekit.testing needs Hypothesis: run `pip install hypothesis`") from error

from bundlekit.testing.checks import check, check_run
from bundlekit.testing.instance import Instance
from bundlekit.testing.strategies import instances, methods

__all__ = ["Instance", "check", "check_run", "instances", "methods"]
