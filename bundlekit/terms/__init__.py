"""Terms that are known in closed form. As parts of a `Sum`, the default method keeps them exact.

Each is also an ordinary oracle. For `maximize`, negate a term: `-L1(0.1)` is concave, and so is `L1(-0.1)`.
"""

from bundlekit.terms._norms import L1, LInf
from bundlekit.terms._polynomials import Linear, Quadratic

__all__ = ["L1", "LInf", "Linear", "Quadratic"]
