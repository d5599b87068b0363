"""Fingerprints of data."""

import hashlib
import math
from typing import Any

import numpy as np

from bundlekit._core.domain import Domain


def digest(*items: Any) -> str:
    """Of numbers, arrays, sparse arrays and domains. Checkpoints hold these, so it must never change."""
    total = hashlib.sha256()
    for item in items:
        if isinstance(item, Domain):
            fields = item.lower, item.upper, item.matrix, item.row_lower, item.row_upper, item.integer
            total.update(digest(*fields).encode())
        elif hasattr(item, "tocsr"):
            rows = item.tocsr().sorted_indices()
            total.update(digest(rows.data, rows.indices, rows.indptr).encode())
        else:
            values = np.asarray(math.nan if item is None else item, dtype=float) + 0.0
            total.update(f"{values.shape}".encode() + values.astype("<f8").tobytes())
    return total.hexdigest()
