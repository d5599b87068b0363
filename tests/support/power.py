"""Small random power systems, in the format of Power Grid Lib."""

import numpy as np


def random_system(seed, units=3, periods=6):
    rng = np.random.default_rng(seed)
    thermal = {f"unit {k}": _unit(rng) for k in range(units)}
    most = sum(unit["power_output_maximum"] for unit in thermal.values())
    thermal["import"] = _unit(rng) | {
        "power_output_minimum": 0.0,
        "power_output_maximum": most,
        "piecewise_production": [{"mw": 0.0, "cost": 0.0}, {"mw": most, "cost": 90 * most}],
        "power_output_t0": 0.0,
        "unit_on_t0": 1,
        "time_up_t0": 1,
        "time_down_t0": 0,
        **dict.fromkeys(
            ["ramp_up_limit", "ramp_down_limit", "ramp_startup_limit", "ramp_shutdown_limit"], most
        ),
    }
    wind = {
        "power_output_minimum": [1.0] * periods,
        "power_output_maximum": rng.uniform(1, 30, periods).tolist(),
    }
    return {
        "time_periods": periods,
        "demand": (most * rng.uniform(0.3, 0.9, periods)).tolist(),
        "reserves": rng.uniform(0, 9, periods).tolist(),
        "thermal_generators": thermal,
        "renewable_generators": {"wind": wind},
    }


def _unit(rng):
    least, span, on = rng.uniform(5, 20), rng.uniform(10, 60), int(rng.integers(2))
    up, down, before = rng.integers(1, 5, 3).tolist()
    power = np.linspace(least, least + span, rng.integers(2, 5))
    # The costs are not convex.
    costs = rng.uniform(50, 600) + np.cumsum(rng.uniform(10, 50, power.size)) * span / power.size
    lags = down + np.cumsum([0, *rng.integers(1, 4, rng.integers(3))])
    return {
        "must_run": int(on and rng.random() < 0.2),
        "power_output_minimum": least,
        "power_output_maximum": least + span,
        "ramp_up_limit": span * rng.uniform(0.2, 1.3),
        "ramp_down_limit": span * rng.uniform(0.2, 1.3),
        "ramp_startup_limit": least + span * rng.choice([0, 0.5, 2]),
        "ramp_shutdown_limit": least + span * rng.choice([0, 0.5, 2]),
        "time_up_minimum": up,
        "time_down_minimum": down,
        "power_output_t0": on * (least + span * rng.choice([0, 0.4, 0.8])),
        "unit_on_t0": on,
        "time_up_t0": on * before,
        "time_down_t0": (1 - on) * before,
        "startup": [{"lag": int(lag), "cost": 200.0 * k + rng.uniform(0, 150)} for k, lag in enumerate(lags)],
        "piecewise_production": [{"mw": mw, "cost": cost} for mw, cost in zip(power, costs, strict=True)],
    }
