import logging

import numpy as np
import pypsa

import bundlekit as bk

logging.getLogger("pypsa").setLevel("ERROR")
pypsa.options.api.legacy_string_dtype = False
hours, rng = np.arange(4 * 168), np.random.default_rng(0)
sun = np.maximum(-np.cos(2 * np.pi * hours / 24), 0) * rng.uniform(0.3, 1, 28).repeat(24)
wind = np.convolve(rng.random(hours.size + 23), np.ones(24) / 24, "valid") * 4 - 1.6

n = pypsa.Network(name="town", snapshots=hours)
n.snapshot_weightings = n.snapshot_weightings.assign(
    objective=8760 / hours.size, generators=8760 / hours.size
)
n.add("Carrier", "gas", co2_emissions=0.4)
n.add("Bus", "town")
n.add("Load", "demand", bus="town", p_set=800 + 200 * np.sin(2 * np.pi * hours / 24))
built = {"bus": "town", "p_nom_extendable": True}
n.add("Generator", "solar", p_max_pu=sun, capital_cost=45e3, **built)
n.add("Generator", "wind", p_max_pu=wind.clip(0, 1), capital_cost=120e3, **built)
n.add("Generator", "gas", carrier="gas", marginal_cost=90, capital_cost=55e3, **built)
n.add("StorageUnit", "battery", max_hours=4, cyclic_state_of_charge=True, capital_cost=70e3, **built)
n.add("GlobalConstraint", "cap", carrier_attribute="co2_emissions", sense="<=", constant=2e5)

solution = bk.benders.solve(n, over="snapshot", tol=1e-5)
print(solution.structure)
print(f"{solution.status}: {n.objective / 1e6:.0f} million a year")

figure = bk.plots.convergence(solution.run)
figure.savefig("pypsa_gap.png", dpi=100)
plan = n.generators.p_nom_opt.combine_first(n.storage_units.p_nom_opt)
figure.clear()
plan.plot.barh(ax=figure.add_subplot(), xlabel="MW built", ylabel="")
figure.savefig("pypsa_plan.png", dpi=100)
