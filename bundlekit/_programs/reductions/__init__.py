"""Changes that make a program easier to decompose. Each knows the way back."""

from bundlekit._core.numerics import Array
from bundlekit._programs.program import Program


class Reduction:
    """Makes a `reduced` program of the `original`, with the same variables. Its bounds hold for both."""

    def __init__(self, original: Program) -> None:
        self.original = self.reduced = original

    def original_point(self, point: Array) -> Array:
        """The point of the same objective."""
        return point

    def original_prices(self, prices: Array) -> Array:
        """The duals of all the original rows."""
        return prices
