"""Unit commitment instances in the JSON format of Power Grid Lib."""

import json
import reprlib
from typing import Any

import attrs
import numpy as np

from bundlekit._core.numerics import Array
from bundlekit.formats.text import MAX_MAGNITUDE, FormatError, PathLike, Text, quote, read_text

#: The library's instances have 48 periods, and up to 50,000 pairs of a generator and a period.
MAX_PERIODS, MAX_UNIT_PERIODS = 1000, 10**6
#: The most points on a cost curve, and the most start-up categories.
MAX_PIECES = 100


@attrs.frozen(eq=False, kw_only=True)
class Thermal:
    """A thermal generator. Power is in MW, and times are in periods.

    Attributes:
        minimum: The least output while it is on.
        maximum: The most.
        ramp_up: The most by which output above the minimum, with the reserve, can rise in a period.
        ramp_down: The most by which output above the minimum can fall.
        startup_limit: The most output and reserve in its first period on.
        shutdown_limit: The same in its last.
        up_time: The least time on.
        down_time: The least time off.
        must_run: Whether it has to be on throughout.
        was_on: Whether it is on before the first period.
        time_before: For how long it has then been on, or off.
        power_before: Its output then.
        startup_lags: The time off from which each category of start-up applies, hottest first.
        startup_costs: The cost of each category.
        curve_power: Points of output, from `minimum` up.
        curve_cost: The cost of a period at each.
    """

    name: str
    minimum: float
    maximum: float
    ramp_up: float
    ramp_down: float
    startup_limit: float
    shutdown_limit: float
    up_time: int
    down_time: int
    must_run: bool
    was_on: bool
    time_before: int
    power_before: float
    startup_lags: tuple[int, ...]
    startup_costs: tuple[float, ...]
    curve_power: tuple[float, ...]
    curve_cost: tuple[float, ...]


@attrs.frozen(eq=False)
class Renewable:
    """A generator that costs nothing, with a `minimum` and a `maximum` output for each period."""

    name: str
    minimum: Array
    maximum: Array


@attrs.frozen(eq=False)
class UnitCommitment:
    """Meet the `demand` and hold the spinning `reserves` of each period, at least cost."""

    name: str
    demand: Array = attrs.field(repr=False)
    reserves: Array = attrs.field(repr=False)
    thermal: list[Thermal] = attrs.field(repr=False)
    renewable: list[Renewable] = attrs.field(factory=list, repr=False)


def read_pglib(path: PathLike) -> UnitCommitment:
    """Read a unit commitment file of Power Grid Lib. Raises `FormatError`."""
    return parse_pglib(read_text(path))


def parse_pglib(text: Text) -> UnitCommitment:
    try:
        top = _Fields(text, json.loads("\n".join(text.lines), object_pairs_hook=_without_repeats))
    except json.JSONDecodeError as error:
        raise text.error(error.lineno, f"this is not valid JSON: {error.msg}") from None
    except FormatError:
        raise
    except (ValueError, RecursionError) as error:
        raise text.error(1, f"this is not usable JSON: {error}") from None
    periods = top.whole("time_periods", 1, MAX_PERIODS)
    thermal, renewable = top.members("thermal_generators"), top.members("renewable_generators")
    if not 0 < periods * (len(thermal) + len(renewable)) <= MAX_UNIT_PERIODS:
        raise top.error(f"generators times periods must be from 1 to {MAX_UNIT_PERIODS:,}")
    return UnitCommitment(
        text.name,
        top.series("demand", periods),
        top.series("reserves", periods),
        [_thermal(fields) for fields in thermal],
        [_renewable(fields, periods) for fields in renewable],
    )


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for key, value in pairs:
        if key in fields:
            raise ValueError(f"the key {quote(key)} occurs twice in one object")
        fields[key] = value
    return fields


class _Fields:
    """A JSON object: the whole file, a generator of this `name`, or something inside it."""

    def __init__(self, text: Text, given: Any, name: str | None = None) -> None:
        self._text, self._given, self.name = text, given, name
        if not isinstance(given, dict):
            raise self.error(f"found {reprlib.repr(given)}, expected an object")

    def error(self, cause: str) -> FormatError:
        if self.name is None:
            return self._text.error(1, cause)
        lines = (number for number, line in enumerate(self._text.lines, 1) if f'"{self.name}"' in line)
        return self._text.error(next(lines, 1), f"generator {quote(self.name)}: {cause}")

    def number(self, key: str, least: float = 0.0) -> float:
        return self._checked(key, self._get(key, object, ""), least)

    def whole(self, key: str, least: int = 0, most: int = 10**9) -> int:
        if not ((value := self.number(key, -MAX_MAGNITUDE)).is_integer() and least <= value <= most):
            raise self.error(f"{key} is {value:.15g}, expected a whole number from {least} to {most}")
        return int(value)

    def series(self, key: str, periods: int) -> Array:
        if len(values := self._get(key, list, "a list")) != periods:
            raise self.error(f"{key} has {len(values)} entries, and time_periods is {periods}")
        return np.array([self._checked(key, value, 0.0) for value in values])

    def members(self, key: str) -> list["_Fields"]:
        return [_Fields(self._text, given, name) for name, given in self._get(key, dict, "an object").items()]

    def pieces(self, key: str) -> list["_Fields"]:
        if not 1 <= len(pieces := self._get(key, list, "a list")) <= MAX_PIECES:
            raise self.error(f"{key} has {len(pieces)} entries, expected 1 to {MAX_PIECES}")
        return [_Fields(self._text, given, self.name) for given in pieces]

    def _get(self, key: str, kind: type, noun: str) -> Any:
        if key not in self._given:
            raise self.error(f"the key {key!r} is missing")
        if not isinstance(self._given[key], kind):
            raise self.error(f"{key} is {reprlib.repr(self._given[key])}, expected {noun}")
        return self._given[key]

    def _checked(self, key: str, value: Any, least: float) -> float:
        if not (isinstance(value, int | float) and least <= value < MAX_MAGNITUDE):
            limits = f"from {least:g} to {MAX_MAGNITUDE:g}"
            raise self.error(f"found {reprlib.repr(value)} in {key}, expected a number {limits}")
        return float(value)


def _thermal(fields: _Fields) -> Thermal:
    starts, points = fields.pieces("startup"), fields.pieces("piecewise_production")
    was_on, minimum = bool(fields.whole("unit_on_t0", 0, 1)), fields.number("power_output_minimum")
    unit = Thermal(
        name=str(fields.name),
        minimum=minimum,
        maximum=fields.number("power_output_maximum", minimum),
        ramp_up=fields.number("ramp_up_limit"),
        ramp_down=fields.number("ramp_down_limit"),
        startup_limit=fields.number("ramp_startup_limit"),
        shutdown_limit=fields.number("ramp_shutdown_limit"),
        up_time=fields.whole("time_up_minimum"),
        down_time=fields.whole("time_down_minimum"),
        must_run=bool(fields.whole("must_run", 0, 1)),
        was_on=was_on,
        time_before=fields.whole("time_up_t0" if was_on else "time_down_t0"),
        power_before=fields.number("power_output_t0"),
        startup_lags=tuple(start.whole("lag") for start in starts),
        startup_costs=tuple(start.number("cost", -MAX_MAGNITUDE) for start in starts),
        curve_power=tuple(point.number("mw") for point in points),
        curve_cost=tuple(point.number("cost", -MAX_MAGNITUDE) for point in points),
    )
    for key, values in (("startup", unit.startup_lags), ("piecewise_production", unit.curve_power)):
        if (np.diff(values) < 0).any():
            raise fields.error(f"{key} is not in rising order")
    return unit


def _renewable(fields: _Fields, periods: int) -> Renewable:
    least, most = (fields.series(f"power_output_{side}", periods) for side in ("minimum", "maximum"))
    if (least > most).any():
        raise fields.error(f"its minimum is above its maximum in period {int((least > most).argmax()) + 1}")
    return Renewable(str(fields.name), least, most)
