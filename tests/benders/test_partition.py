"""Which blocks the rows of a model reach."""

import numpy as np
import pytest
from scipy import sparse

from bundlekit.decomposition._benders.split import MASTER, row_span


@pytest.mark.parametrize(("rows", "density"), [(0, 0.5), (5, 0.0), (200, 0.15), (20, 1.0)])
def test_row_span_has_each_rows_first_and_last_block(rows, density):
    rng = np.random.default_rng(rows)
    used, labels = rng.random((rows, 9)) < density, np.array([2, MASTER, 0, 70_000, MASTER, 1, 1, MASTER, 0])
    reached = [labels[row & (labels != MASTER)].tolist() or [MASTER] for row in used]
    first, last = row_span(sparse.csr_array(1.0 * used), labels)
    assert (first.tolist(), last.tolist()) == ([*map(min, reached)], [*map(max, reached)])
