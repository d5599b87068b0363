"""Conditional value at risk, in the objective and as a limit."""

import attrs

from bundlekit.components.base import finite, open_unit_interval


@attrs.frozen
class MeanCVaR:
    """The objective (1 − `weight`)·mean + `weight`·CVaR, where CVaR is the mean of the worst outcomes.

    Attributes:
        level: α. The worst 1 − α of the probability counts.
        weight: Between 0 and 1.
    """

    level: float = attrs.field(default=0.95, validator=open_unit_interval)
    weight: float = attrs.field(
        default=0.5, validator=[finite, attrs.validators.ge(0), attrs.validators.le(1)]
    )


@attrs.frozen
class CVaRLimit:
    """The constraint that the mean of the worst 1 − `level` of the outcomes is no worse than `limit`."""

    level: float = attrs.field(validator=open_unit_interval)
    limit: float = attrs.field(validator=finite)
