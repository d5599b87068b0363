"""The one kind of program that is decomposed: a minimisation."""

from collections.abc import Callable

import attrs

from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array, Indices


@attrs.frozen(eq=False)
class Program:
    """Minimise `cost`·x + `constant` over `domain`.

    Attributes:
        sign: −1 if the caller maximises. Only what is shown to the caller is multiplied by it.
        column_name: Gives a variable's name, for a message. Making all of a model's can take seconds.
        row_name: Gives a row's name.
    """

    domain: Domain
    cost: Array
    constant: float = 0.0
    sign: float = 1.0
    column_name: Callable[[int], str] = "variable {}".format
    row_name: Callable[[int], str] = "row {}".format

    @staticmethod
    def of(
        domain: Domain, cost: Array, constant: float, maximize: bool, **names: Callable[[int], str]
    ) -> "Program":
        """From the caller's objective."""
        sign = -1.0 if maximize else 1.0
        return Program(domain, sign * cost, sign * constant, sign, **names)

    def value(self, x: Array) -> float:
        return float(self.cost @ x) + self.constant

    def over(self, domain: Domain, rows: Indices | None = None) -> "Program":
        """This objective over another domain, which has only these `rows` if any are given."""
        if rows is None:
            return attrs.evolve(self, domain=domain)
        return attrs.evolve(self, domain=domain, row_name=lambda row: self.row_name(int(rows[row])))
