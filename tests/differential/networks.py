"""Twin networks undergo the same solves, edits and refusals: one with PyPSA's solver, and one with ours."""

import numpy as np
import pandas as pd
import pypsa
import pytest

import bundlekit as bk
from tests.differential.twins import TOL, same_ending, same_linopy_solution

FEATURES = (
    "periods",
    "scenarios",
    "cvar",
    "ramps",
    "losses",
    "existing",
    "modular",
    "storage",
    "cap",
    "linear",
)


def network(seed):
    """A network, and the arguments of `optimize()` that go with it."""
    rng = np.random.default_rng(seed)
    has = {feature for feature in FEATURES if rng.random() < 0.35}
    n, hours, options = pypsa.Network(), int(rng.integers(3, 7)), {}
    n.set_snapshots(range(hours))
    if "periods" in has:
        n.investment_periods = [2030, 2040]
        n.investment_period_weightings["objective"] = [10.0, 6.0]
        options["multi_investment_periods"] = True
    weights = rng.uniform(1, 50, len(n.snapshots))
    n.snapshot_weightings = n.snapshot_weightings.assign(objective=weights, generators=weights)
    count, built = len(n.snapshots), {"p_nom_extendable": True}
    n.add("Carrier", ["AC", "gas", "wind"], co2_emissions=[0, 0.4, 0])
    n.add("Bus", ["a", "b"], v_nom=100)
    line = {"x": 0.1, "r": 1.0, "s_nom_max": 500, "s_nom": 20 * ("existing" in has)}
    n.add("Line", "ab", bus0="a", bus1="b", s_nom_extendable=True, capital_cost=rng.uniform(50, 500), **line)
    for bus in "ab":
        n.add("Load", bus, bus=bus, p_set=rng.uniform(30, 120, count))
        wind = {"p_max_pu": rng.random(count), "capital_cost": rng.uniform(500, 4000), **built}
        if "periods" in has:
            wind |= {"build_year": int(rng.choice([2030, 2040])), "lifetime": int(rng.choice([5, 30]))}
        n.add("Generator", f"wind {bus}", bus=bus, carrier="wind", **wind)
    gas = {"marginal_cost": rng.uniform(30, 90), "capital_cost": rng.uniform(300, 2000), **built}
    gas |= {"ramp_limit_up": 0.3, "ramp_limit_down": 0.4} if "ramps" in has else {}
    gas |= {"p_nom": 40, "p_nom_min": 40 * rng.integers(2)} if "existing" in has else {}
    gas |= {"p_nom_mod": 20} if "modular" in has else {}
    n.add("Generator", "gas", bus="a", carrier="gas", **gas)
    if "storage" in has:
        battery = {"cyclic_state_of_charge": rng.random() < 0.5, "efficiency_store": 0.9, **built}
        n.add("StorageUnit", "battery", bus="b", max_hours=3, capital_cost=rng.uniform(100, 900), **battery)
    if "linear" in has and "modular" not in has:
        coal = {"committable": True, "p_min_pu": 0.4, "start_up_cost": 200, "shut_down_cost": 200}
        n.add("Generator", "coal", bus="b", p_nom=60, marginal_cost=25, **coal)
        options["linearized_unit_commitment"] = True
    if "cap" in has:
        n.add("GlobalConstraint", "cap", carrier_attribute="co2_emissions", constant=rng.uniform(500, 9000))
    if "scenarios" in has:
        n.set_scenarios({"low": 0.4, "high": 0.6})
        n.loads_t.p_set.loc[:, "high"] = 1.3 * n.loads_t.p_set["high"].to_numpy()
        if "cvar" in has:
            n.set_risk_preference(alpha=0.5, omega=0.4)
    if "losses" in has:
        options["transmission_losses"] = {"mode": "tangents", "segments": 2}
    if rng.random() < 0.2:
        options["include_objective_constant"] = False
    if rng.random() < 0.15 and "periods" not in has:
        options["snapshots"] = n.snapshots[:-1]
    return n, options


def permit(n, snapshots=None):
    n.model.add_constraints(n.model["Generator-p_nom"].loc["gas"] >= 160, name="permit")


def edit(n, kind, factor):
    if kind == 0:
        n.loads_t.p_set *= factor
    elif kind == 1:
        n.generators["capital_cost"] *= factor
    elif kind == 2:
        n.lines["s_nom_max"] *= factor
    else:
        n.generators["p_nom_max"] = 200 * factor**3


def refuse(n, kind, options):
    """A call that raises, which has to leave the network as it was."""
    model, tables = vars(n)["_model"], results(n)
    if kind == 0:
        with pytest.raises(ValueError, match="no variable runs over hour"):
            bk.benders.solve(n, over="hour", **options)
    elif kind == 1:
        with pytest.raises(ZeroDivisionError):
            bk.benders.solve(n, **options | {"rebuild": True, "extra_functionality": lambda *_: 1 / 0})
    else:
        buses, n.loads["bus"] = n.loads["bus"].copy(), "nowhere"
        with pytest.raises(ValueError, match="buses which are not defined"):
            bk.benders.solve(n, **options)
        n.loads["bus"] = buses
    assert vars(n)["_model"] is model
    same_tables(results(n), tables)


def results(n):
    tables = {}
    for component in n.components:
        outputs = component.defaults.index[component.defaults.status == "Output"]
        tables[component.name] = component.static[
            component.static.columns.intersection(outputs)
        ].select_dtypes(float)
        tables |= {(component.name, name): each for name, each in component.dynamic.items()}
    return {key: table.copy() for key, table in tables.items() if not table.empty}


def same_tables(ours, theirs):
    assert ours.keys() == theirs.keys()
    for key in ours:
        pd.testing.assert_frame_equal(ours[key], theirs[key], check_like=True, obj=str(key))


def check(seed):
    (ours, options), (theirs, _), rng = network(seed), network(seed), np.random.default_rng([seed, 1])
    route, more = rng.choice(["plain", "extra", "create_model", "after optimize"]), {}
    quiet = {"log_to_console": False, "mip_rel_gap": 0.0}
    try:
        if route == "after optimize":
            ours.optimize(**options, **quiet)
            theirs.optimize(**options, **quiet)
        elif route == "create_model":
            ours.optimize.create_model(**options)
            permit(ours)
    except NotImplementedError:
        route = "plain"
    if route in ("extra", "create_model"):
        more = {"extra_functionality": permit}
    given = options | more if route != "create_model" else {}
    for step in range(2):
        if rng.random() < 0.3:
            refuse(ours, rng.integers(3), given)
        if (step or route != "create_model") and rng.random() < 0.7:
            change = rng.integers(4), rng.uniform(0.5, 1.5)
            edit(ours, *change)
            edit(theirs, *change)
            given = options if route == "create_model" and step else given
        try:
            _, condition = theirs.optimize(**options, **more, **quiet)
        except (ValueError, NotImplementedError) as refusal:
            with pytest.raises(type(refusal)):
                bk.benders.solve(ours, **given)
            return
        split = {"over": ["scenario"] * ours.has_scenarios + ["snapshot"]} if rng.random() < 0.7 else {}
        found = bk.benders.solve(ours, tol=TOL, workers=1, **split, **given)
        if same_ending(found, condition, theirs.objective):
            assert (ours.objective, ours.objective_constant) == (found.objective, theirs.objective_constant)
            same_linopy_solution(ours.model, theirs.model)
            theirs.optimize.assign_solution()
            theirs.optimize.assign_duals()
            theirs.optimize.post_processing()
        same_tables(results(ours), results(theirs))
