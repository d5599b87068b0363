import numpy as np
from distributed import Client

import bundlekit as bk


def shard(seed):
    """One part: it makes its data at its first call, on the machine that it has been sent to."""
    data = []

    def oracle(x):
        if not data:
            data.append(np.random.default_rng(seed).normal(size=(1000, 6)))
        features, labels = data[0][:, :5], data[0].sum(axis=1)
        residuals = features @ x - labels
        return np.abs(residuals).sum(), np.sign(residuals) @ features

    return oracle


if __name__ == "__main__":  # processes that Dask starts import this file
    loss = bk.Sum([shard(seed) for seed in range(8)])

    on_this_machine = bk.minimize(loss, np.zeros(5), workers=2)

    # For a real cluster, give Client the scheduler's address.
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        on_the_cluster = bk.minimize(loss, np.zeros(5), executor=client)

    print(f"the least loss is {on_the_cluster.fun:.3f}, in the same steps wherever the parts run")
    assert on_the_cluster.fun == on_this_machine.fun == bk.minimize(loss, np.zeros(5)).fun
