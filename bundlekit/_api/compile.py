"""`wait_for_compilation`."""

from bundlekit._master.quadratic import KERNELS


def wait_for_compilation() -> None:
    """Load the compiled master solver, after compiling it if that has never been done here.

    A run does not wait for that, unless it has a checkpoint, and takes other steps until the solver is there.
    """
    KERNELS.wait()
