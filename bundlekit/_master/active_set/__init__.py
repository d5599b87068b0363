"""The tuned solver for quadratic masters with few parts: a warm-started dual active-set method.

With d = x − x̂, and one epigraph variable r_p for each part p of the model, the master problem is

    minimise  t Σ_p r_p + ½‖d‖²   subject to   g_j·d − e_j ≤ E_j·r  for each row j,   lower ≤ d ≤ upper.

A row is a cut of part p (E_j is the unit vector p), a side of a linear constraint (E_j = 0), or the level
(g_j = 0, e_j = −depth, E_j = −1). With multipliers β ≥ 0 and z = Σ β_j g_j, the step is d = clip(−z), and
the dual is to minimise a convex piecewise quadratic ψ(β) subject to Σ β_j E_j = t. The multipliers of each
part sum to the same *mass* tμ. An unbounded dual means an empty level set.

A diagonal metric is a change of units, made as rows are loaded. A known term Σ pᵢ|dᵢ − kᵢ| turns the clip
into a soft threshold, under which a variable at its kink is held like one at a bound.

Two nested iterations solve the dual. The inner one (`pivoting`) holds the variables that sit at a bound
fixed, and works on the Gram matrix of the rows alone. The outer one (`rounds`) goes back to the rows
themselves: it checks the KKT conditions, fixes and frees variables, and hands the residuals to the inner
one again, which refines away the digits that a Gram matrix loses. Where cuts are so nearly dependent that
refinement fails, the working set is factored from its rows instead (`Workspace.precise`).
"""
