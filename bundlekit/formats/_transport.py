"""The data of a transportation problem, as JSON."""

import attrs
import numpy as np

from bundlekit._core.numerics import Array
from bundlekit.formats.text import MAX_MAGNITUDE, PathLike, read_text


@attrs.frozen(eq=False)
class Transport:
    """`cost` has a row for each source and a column for each destination."""

    cost: Array
    supply: Array
    demand: Array


def read_transport(path: PathLike) -> Transport:
    """Read an object with the keys `cost`, `supply` and `demand`. Raises `FormatError`."""
    text = read_text(path)
    data = text.as_json()
    arrays = []
    for key, dimensions in (("cost", 2), ("supply", 1), ("demand", 1)):
        try:
            array = np.array(data[key], dtype=float)
        except (KeyError, TypeError, ValueError, OverflowError):
            array = np.empty(0)
        if array.ndim != dimensions or not array.size or not (np.abs(array) <= MAX_MAGNITUDE).all():
            raise text.error(
                1, f"expected the key {key!r} with a {('list', 'matrix')[dimensions - 1]} of numbers"
            )
        arrays.append(array)
    cost, supply, demand = arrays
    if cost.shape != (supply.size, demand.size):
        raise text.error(
            1, f"cost has shape {cost.shape}, for {supply.size} supplies and {demand.size} demands"
        )
    if (demand < 0.0).any():
        raise text.error(1, "a demand is negative")
    return Transport(cost, supply, demand)
