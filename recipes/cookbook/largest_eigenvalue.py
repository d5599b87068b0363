import numpy as np
from scipy import sparse

import bundlekit as bk

# Split a graph's nodes into two sides, so that as many edges as possible join them.
rng, n = np.random.default_rng(0), 200
edges = sparse.triu(sparse.random_array((n, n), density=0.03, random_state=rng), 1).sign()
edges = (edges + edges.T).tocsr()
quarter_laplacian = (sparse.diags_array(edges.sum(axis=1)) - edges) / 4

# The relaxation maximises <L/4, X> over the positive semidefinite X with ones on the diagonal.
dual = bk.LargestEigenvalue(quarter_laplacian, b=1.0, trace=n)
result = bk.minimize(dual, np.zeros(n), tol=1e-4)
print(f"no cut has more than {result.fun:.1f} edges, after {result.nfev} eigendecompositions")

# X = F @ F.T has a row of F for each node. Random hyperplanes split those rows (Goemans and Williamson).
factor = result.primal.factor
sides = np.sign(factor @ rng.normal(size=(factor.shape[1], 500)))
best = (sides * (quarter_laplacian @ sides)).sum(axis=0).max()
print(f"the best of 500 roundings has {best:.0f} edges")

assert result.success
assert np.allclose((factor**2).sum(axis=1), 1.0, atol=0.02)
assert 0.878 * result.fun <= best <= result.fun
