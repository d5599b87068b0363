import jax
import jax.numpy as jnp
import numpy as np

import bundlekit as bk

jax.config.update("jax_enable_x64", True)  # single precision allows a tol of about 1e-4

# Find the smallest ball around 500 points in 20 dimensions. They lie within 3 of `middle`, and some
# opposite pairs lie at exactly that distance, so we know the answer.
rng = np.random.default_rng(0)
middle, directions = rng.normal(size=20), rng.normal(size=(470, 20))
directions /= np.linalg.norm(directions, axis=1, keepdims=True)
inside = directions[30:] * rng.uniform(0, 1, (440, 1))
points = middle + 3 * np.vstack([directions[:30], -directions[:30], inside])


def radius(center):
    return jnp.linalg.norm(points - center, axis=1).max()


oracle = jax.jit(jax.value_and_grad(radius))
result = bk.minimize(oracle, np.zeros(20))
print(f"radius {result.fun:.5f} after {result.nfev} calls")

assert result.success
assert result.bound <= 3 <= result.fun + 1e-12 <= 3 + 1e-5
assert np.allclose(result.x, middle, atol=1e-3)
