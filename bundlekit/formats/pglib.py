"""Unit commitment instances in the JSON format of Power Grid Lib."""

import collections
import json
import math
import re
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
#: Outputs that agree to this share of the maximum are meant to be the same.
SAME_POWER = 1e-6
_BETWEEN = re.compile(r"[\s,:]*")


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
    top = _Fields(text, text.as_json(object_pairs_hook=_Object), ())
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


class _Object(dict[str, Any]):
    """A JSON object that remembers a key which it had twice."""

    def __init__(self, pairs: list[tuple[str, Any]]) -> None:
        super().__init__(pairs)
        counts = collections.Counter(key for key, _ in pairs) if len(pairs) > len(self) else None
        self.repeated = counts and counts.most_common(1)[0][0]


class _Fields:
    """A JSON object at this `path` of keys and indices: the whole file, a generator or a part of one."""

    def __init__(self, text: Text, given: Any, path: tuple[str | int, ...]) -> None:
        self._text, self._given, self._path = text, given, path
        self.name = str(path[1]) if len(path) > 1 else None
        if not isinstance(given, _Object):
            raise self.error(f"found {reprlib.repr(given)}, expected an object")
        if given.repeated:
            raise self.error(f"the key {quote(given.repeated)} occurs twice in one object")

    def error(self, cause: str, *below: str | int) -> FormatError:
        """An error about this object, or the value at these keys below it."""
        path, who = (*self._path, *below), "" if self.name is None else f"generator {quote(self.name)}: "
        place = "".join(f".{key}" if str(key).isidentifier() else f"[{reprlib.repr(key)}]" for key in path)
        return FormatError(
            self._text.path, _line_of(self._text, path), f"{who}{cause} (at {place.lstrip('.') or 'the top'})"
        )

    def number(self, key: str, least: float = 0.0) -> float:
        return self._checked(self._get(key, object, ""), least, key)

    def whole(self, key: str, least: int = 0, most: int = 10**9) -> int:
        if not ((value := self.number(key, -MAX_MAGNITUDE)).is_integer() and least <= value <= most):
            raise self.error(f"{key} is {value:.15g}, expected a whole number from {least} to {most}", key)
        return int(value)

    def series(self, key: str, periods: int) -> Array:
        if len(values := self._get(key, list, "a list")) != periods:
            raise self.error(f"{key} has {len(values)} entries, and time_periods is {periods}", key)
        return np.array([self._checked(value, 0.0, key, index) for index, value in enumerate(values)])

    def members(self, key: str) -> list["_Fields"]:
        _Fields(self._text, given := self._get(key, dict, "an object"), (key,))
        return [_Fields(self._text, fields, (key, name)) for name, fields in given.items()]

    def pieces(self, key: str) -> list["_Fields"]:
        if not 1 <= len(pieces := self._get(key, list, "a list")) <= MAX_PIECES:
            raise self.error(f"{key} has {len(pieces)} entries, expected 1 to {MAX_PIECES}", key)
        return [_Fields(self._text, given, (*self._path, key, index)) for index, given in enumerate(pieces)]

    def _get(self, key: str, kind: type, noun: str) -> Any:
        if key not in self._given:
            raise self.error(f"the key {key!r} is missing")
        if not isinstance(self._given[key], kind):
            raise self.error(f"{key} is {reprlib.repr(self._given[key])}, expected {noun}", key)
        return self._given[key]

    def _checked(self, value: Any, least: float, *below: str | int) -> float:
        if not (isinstance(value, int | float) and least <= value < MAX_MAGNITUDE):
            limits = f"from {least:g} to {MAX_MAGNITUDE:g}"
            raise self.error(f"found {reprlib.repr(value)} in {below[0]}, expected a number {limits}", *below)
        return float(value)


def _line_of(text: Text, path: tuple[str | int, ...]) -> int | None:
    """That of the value at this path in valid JSON; None if the file is one line, or the path is empty."""
    content, decode, at = text.content, json.JSONDecoder().raw_decode, 0

    def skip(position: int) -> int:
        return _BETWEEN.match(content, position).end()  # type: ignore[union-attr]

    for step in path:
        at, index = skip(skip(at) + 1), 0
        while True:
            key, end = decode(content, at) if isinstance(step, str) else (index, at)
            at, index = skip(end), index + 1
            if key == step:
                break
            at = skip(decode(content, at)[1])
    return text.line_at(at) if path and "\n" in content else None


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
            raise fields.error(f"{key} is not in rising order", key)
    slack = SAME_POWER * unit.maximum
    for point, end, limit in ((points[0], "minimum", unit.minimum), (points[-1], "maximum", unit.maximum)):
        if not math.isclose(power := point.number("mw"), limit, rel_tol=0.0, abs_tol=slack):
            raise point.error(
                f"the cost curve has an end at {power:g} MW, and the {end} output is {limit:g}", "mw"
            )
    if was_on and not unit.minimum - slack <= unit.power_before <= unit.maximum + slack:
        limits = f"its limits of {unit.minimum:g} and {unit.maximum:g}"
        raise fields.error(f"it is on at {unit.power_before:g} MW, outside {limits}", "power_output_t0")
    return unit


def _renewable(fields: _Fields, periods: int) -> Renewable:
    least, most = (fields.series(f"power_output_{side}", periods) for side in ("minimum", "maximum"))
    if (least > most).any():
        raise fields.error(f"its minimum is above its maximum in period {int((least > most).argmax()) + 1}")
    return Renewable(str(fields.name), least, most)
