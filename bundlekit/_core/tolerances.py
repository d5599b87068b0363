"""Every tolerance by which a program's point, bound or ray is judged.

Each is a share of the terms of the row, the column or the objective that it judges, unless it says otherwise.
Those that only steer a master solver or a component stand beside that code.
"""

# What the caller is promised.

#: The accuracy of a run, relative to 1 + |f|, unless the caller passes `tol`.
DEFAULT = 1e-6
#: A point may miss a row by this much. It is the finest that simplex codes can be asked for.
ROW = 1e-9
#: A program's solution may miss one by ten times as much, since it is put together from such points.
SOLUTION_ROW = 1e-8
#: Such misses let an objective fall below a true bound, by up to this much.
CROSSING = 1e-7
#: A value that is this close to an integer is meant to be that integer. It is absolute.
INTEGRALITY = 1e-9
#: A reduced cost that pulls towards an infinite bound counts as zero up to this: `ROW`, for the dual.
REDUCED_COST = 1e-9
#: An LP is optimal if its point's cost and its duals' bound are this close.
DUALITY_GAP = 1e-9
#: A block's LP needs only a thousandth of `tol`. Beyond this, its cut could contradict another's value.
ROUGHEST_GAP = 1e-7
#: A cut that passes above f by more than this is no rounding error, not even of an oracle that works in
#: single precision.
CONTRADICTION = 1e-6
#: A ray proves infeasibility if it is clear by this much. A smaller miss is within what `ROW` excuses.
CLEAR_RAY = 1e-10
#: The objective has to fall along a ray by this much, if a bundle method has found that ray.
RAY_SLOPE = 1e-7
#: A caller's point that is this far outside is repaired, since most solvers leave one so. A smaller slack
#: is none, for the same reason.
REPAIRABLE = 1e-6

# What rounding leaves in place of a zero.

#: In a master's point, beside its largest entry: a few dozen roundings.
POINT_NOISE = 1e-14
#: In a sum of numbers that come from solving with a basis, which loses about three digits.
BASIS_NOISE = 1e-13
#: In what is computed from those numbers in turn: a cut's slope, a cost, a guessed size.
NEGLIGIBLE = 1e-12

# What a backend is asked for. These are absolute, on scaled numbers.

#: For an LP, to match `ROW`.
SIMPLEX = 1e-9
#: The solvers' own default, at which they fail less often. It serves for retries.
LOOSE_SIMPLEX = 1e-7
#: For a search over integer variables: the solvers' own default, by which they also prune.
SEARCH = 1e-6
#: For a search on badly scaled numbers, where a big M would multiply the default.
TIGHT_SEARCH = 1e-9
#: Such a search drops smaller matrix entries, so we do it first and widen their rows.
SMALLEST_ENTRY = 1e-9
