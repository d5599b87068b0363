import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint

import bundlekit as bk
from bundlekit.decomposition import Reply, Subproblem

# The linear model: three plants' capacities, and their outputs on each of six days. Capacity limits output.
building, fuel = np.array([30.0, 18.0, 6.0]), np.array([1.0, 3.0, 9.0])
demand, days = np.array([4.0, 9.0, 6.0, 12.0, 5.0, 7.0]), sparse.eye_array(6)
limits = sparse.hstack([-np.tile(np.eye(3), (6, 1)), sparse.eye_array(18)])
supply = sparse.hstack([np.zeros((6, 3)), sparse.kron(days, np.ones((1, 3)))])
cost = np.append(building, np.tile(fuel, 6))
model = bk.benders.from_arrays(cost, [LinearConstraint(limits, ub=0), LinearConstraint(supply, lb=demand)])


def wear(output):
    """What the linear model lacks."""
    return 0.2 * cp.sum(cp.power(output, 2.5))


class Day(Subproblem):
    def extra_cost(self, point):
        return wear(point).value

    def solve(self, request):
        block, output, x = self.block, cp.Variable(self.block.cost.size), cp.Variable(request.x.size)
        rows = block.matrix @ output + block.coupling @ x
        below, above = np.isfinite(block.row_lower), np.isfinite(block.row_upper)
        fixing = x == request.x
        constraints = [rows[below] >= block.row_lower[below], rows[above] <= block.row_upper[above]]
        objective = cp.Minimize(request.cost @ output + wear(output))
        problem = cp.Problem(objective, [*constraints, output >= block.lower, fixing])
        problem.solve(solver=cp.CLARABEL)
        if problem.status != "optimal":
            return None  # capacity is short, and bundlekit's own LP gives the feasibility cut
        return Reply(output.value, slope=-fixing.dual_value)


solution = bk.benders.solve(model, complicating=[0, 1, 2], subproblem=Day, tol=1e-5)
print(f"{solution.status}: capacities {solution.x[:3].round(2)}, at a cost of {solution.objective:.2f}")

z = cp.Variable(21, nonneg=True)
together = cp.Problem(cp.Minimize(cost @ z + wear(z[3:])), [limits @ z <= 0, supply @ z >= demand])
assert solution.status == "optimal"
assert abs(solution.objective - together.solve(solver=cp.CLARABEL)) <= 2e-5 * solution.objective
