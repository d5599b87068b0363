import pyomo.environ as pyo

import bundlekit as bk

demand, price = [30, 55, 80, 45, 95, 60], [9, 14, 30, 11, 40, 16]
model = pyo.ConcreteModel(name="kilns")
model.weeks = pyo.RangeSet(0, 5)
model.kilns = pyo.Var(within=pyo.NonNegativeIntegers)  # each makes 20 a week
model.make = pyo.Var(model.weeks, within=pyo.NonNegativeReals)
model.buy = pyo.Var(model.weeks, within=pyo.NonNegativeReals)
model.stock = pyo.Var(model.weeks, bounds=(0, 25))
model.capacity = pyo.Constraint(model.weeks, rule=lambda m, t: m.make[t] <= 20 * m.kilns)
model.balance = pyo.Constraint(
    model.weeks, rule=lambda m, t: m.stock[(t - 1) % 6] + m.make[t] + m.buy[t] - m.stock[t] == demand[t]
)
model.cost = pyo.Objective(
    expr=400 * model.kilns
    + sum(4 * model.make[t] + price[t] * model.buy[t] + model.stock[t] for t in model.weeks)
)

solution = bk.benders.solve(model, over=lambda variable: variable.index())  # None for the kilns
print(solution.structure)
print(f"{solution.status}: {pyo.value(model.kilns):.0f} kilns, at a cost of {pyo.value(model.cost):.0f}")
