"""The smallest network that is worth decomposing."""

import numpy as np
import pypsa


def town(**gas):
    hours = np.arange(24.0)
    n, built = pypsa.Network(snapshots=range(hours.size)), {"bus": "b", "p_nom_extendable": True}
    n.add("Bus", "b")
    n.add("Load", "d", bus="b", p_set=100 + 30 * np.sin(hours / 4))
    n.add("Generator", "wind", p_max_pu=hours * 7 % 11 / 10, capital_cost=400, **built)
    n.add("Generator", "gas", marginal_cost=60, capital_cost=500, **built, **gas)
    n.add("Generator", "shed", bus="b", p_nom=1000, marginal_cost=400)
    return n
