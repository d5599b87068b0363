"""Power Grid Lib's own unit commitment model for HiGHS, row by row as its MODEL.tex states it.

It uses none of the package's code, so it serves to check schedules and to compare with.
"""

import math
from collections.abc import Iterable
from typing import Any

import highspy
import numpy as np


class Model:
    """`columns` maps (letter, generator, period), with a piece before the period if need be, to a column."""

    def __init__(self, data: dict[str, Any]) -> None:
        self.highs, self.columns, self._data = highspy.Highs(), {}, data
        self.highs.setOptionValue("output_flag", False)
        self._whole: list[int] = []
        self._periods = range(1, data["time_periods"] + 1)
        thermal, renewable = data["thermal_generators"], data["renewable_generators"]
        for name, unit in thermal.items():
            self._add_variables(name, unit)
            self._add_switching(name, unit)
            self._add_output(name, unit)
        for t in self._periods:
            for name, source in renewable.items():
                limits = (source[f"power_output_{side}"][t - 1] for side in ("minimum", "maximum"))
                self._add(("q", name, t), 0.0, *limits)
            supply = [(("u", name, t), unit["power_output_minimum"]) for name, unit in thermal.items()]
            supply += [(("p", name, t), 1) for name in thermal] + [(("q", name, t), 1) for name in renewable]
            self._row(supply, data["demand"][t - 1], data["demand"][t - 1])
            self._row([(("r", name, t), 1) for name in thermal], data["reserves"][t - 1], math.inf)

    def make_integer(self) -> "Model":
        whole = np.array(self._whole, dtype=np.int32)
        self.highs.changeColsIntegrality(whole.size, whole, np.ones(whole.size, dtype=np.uint8))
        return self

    def optimum(self) -> float:
        """Infinite if there is no solution."""
        self.highs.setOptionValue("mip_rel_gap", 0.0)
        self.highs.run()
        solved = self.highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        return self.highs.getObjectiveValue() if solved else math.inf

    def cost_of(self, schedule: dict[str, Any]) -> float:
        """The cost of a schedule as `bundlekit solve --json` gives it; infinite if it breaks any row."""
        for t in self._periods:
            for name, own in schedule["thermal_generators"].items():
                on, least = own["on"][t - 1], self._data["thermal_generators"][name]["power_output_minimum"]
                self._row([(("u", name, t), 1)], on, on)
                for letter, value in (("p", own["power"][t - 1] - least * on), ("r", own["reserve"][t - 1])):
                    self._row([((letter, name, t), 1)], value - 1e-6, value + 1e-6)
            for name, own in schedule["renewable_generators"].items():
                self._row([(("q", name, t), 1)], own["power"][t - 1] - 1e-6, own["power"][t - 1] + 1e-6)
        # At its default of 1e-6, HiGHS takes those narrow rows for equations at one of their limits.
        self.highs.setOptionValue("mip_feasibility_tolerance", 1e-8)
        self.highs.setOptionValue("presolve", "off")  # which finds some of them infeasible that are not
        return self.make_integer().optimum()

    def _add(self, key: tuple[Any, ...], cost: float, lower: float, upper: float) -> None:
        self.columns[key] = len(self.columns)
        self.highs.addCol(cost, lower, upper, 0, [], [])
        if key[0] in "uvwd":
            self._whole.append(self.columns[key])

    def _row(self, terms: Iterable[tuple[tuple[Any, ...], float]], lower: float, upper: float) -> None:
        entries = {self.columns[key]: value for key, value in terms if value}
        self.highs.addRow(lower, upper, len(entries), list(entries), list(entries.values()))

    def _add_variables(self, g: str, unit: dict[str, Any]) -> None:
        points = unit["piecewise_production"]
        for t in self._periods:
            self._add(("u", g, t), points[0]["cost"], unit["must_run"], 1)
            for letter, upper in (("v", 1), ("w", 1), ("p", math.inf), ("r", math.inf)):
                self._add((letter, g, t), 0.0, 0, upper)
            for s, category in enumerate(unit["startup"]):
                self._add(("d", g, s, t), category["cost"], 0, 1)
            for k, point in enumerate(points):
                self._add(("l", g, k, t), point["cost"] - points[0]["cost"], 0, 1)

    def _add_switching(self, g: str, unit: dict[str, Any]) -> None:
        last, was_on = len(self._periods), unit["unit_on_t0"]
        lags, side = [category["lag"] for category in unit["startup"]], "up" if was_on else "down"
        up, down = min(unit["time_up_minimum"], last), min(unit["time_down_minimum"], last)
        for t in self._periods:
            u, v, w = (("u", g, t), ("v", g, t), ("w", g, t))
            if t <= unit[f"time_{side}_minimum"] - unit[f"time_{side}_t0"]:
                self._row([(u, 1)], was_on, was_on)
            before, change = ([(("u", g, t - 1), -1)], 0) if t > 1 else ([], was_on)
            self._row([(u, 1), *before, (v, -1), (w, 1)], change, change)
            if t >= up:
                self._row([*((("v", g, t - i), 1) for i in range(up)), (u, -1)], -math.inf, 0)
            if t >= down:
                self._row([*((("w", g, t - i), 1) for i in range(down)), (u, 1)], -math.inf, 1)
            self._row([*((("d", g, s, t), 1) for s in range(len(lags))), (v, -1)], 0, 0)
            for s in range(len(lags) - 1):
                if t >= lags[s + 1]:
                    stops = [(("w", g, t - i), -1) for i in range(lags[s], lags[s + 1])]
                    self._row([(("d", g, s, t), 1), *stops], -math.inf, 0)
                elif t > lags[s + 1] - unit["time_down_t0"]:
                    self._row([(("d", g, s, t), 1)], 0, 0)

    def _add_output(self, g: str, unit: dict[str, Any]) -> None:
        least, most, points = (
            unit["power_output_minimum"],
            unit["power_output_maximum"],
            unit["piecewise_production"],
        )
        start_cut, stop_cut = (max(most - unit[f"ramp_{name}_limit"], 0) for name in ("startup", "shutdown"))
        before = unit["unit_on_t0"] * (unit["power_output_t0"] - least)
        self._row([(("w", g, 1), stop_cut)], -math.inf, unit["unit_on_t0"] * (most - least) - before)
        for t in self._periods:
            u, p, r = ("u", g, t), ("p", g, t), ("r", g, t)
            self._row([(p, 1), (r, 1), (u, least - most), (("v", g, t), start_cut)], -math.inf, 0)
            if t + 1 in self._periods:
                self._row([(p, 1), (r, 1), (u, least - most), (("w", g, t + 1), stop_cut)], -math.inf, 0)
            earlier, shift = ([(("p", g, t - 1), -1)], 0) if t > 1 else ([], before)
            self._row([(p, 1), (r, 1), *earlier], -math.inf, unit["ramp_up_limit"] + shift)
            self._row([(p, 1), *earlier], shift - unit["ramp_down_limit"], math.inf)
            shares = [("l", g, k, t) for k in range(len(points))]
            heights = [point["mw"] - points[0]["mw"] for point in points]
            self._row([*zip(shares, heights, strict=True), (p, -1)], 0, 0)
            self._row([*((share, 1) for share in shares), (u, -1)], 0, 0)
