"""These kernels work on a spectrum's many tiny matrices, where NumPy would be mostly overhead."""

import math

from spamtree_engine.arrays import Floats
from spamtree_engine.jit import kernel


@kernel
def add_rings(amplitude: Floats, metric: Floats, waves: Floats, power: int, out: Floats) -> None:
    """Add amplitude / (1 + metric·wave)^(power + 1/2), summed over terms, to the lower triangles.

    amplitude: (n, terms, p, p). metric: the same, and 3. waves: (3, f). out: (n, p, p, ≥ f).
    """
    count, terms, size = amplitude.shape[:3]
    for n in range(count):
        for t in range(terms):
            for i in range(size):
                for j in range(i + 1):
                    height, row = amplitude[n, t, i, j], out[n, i, j]
                    a, b, c = metric[n, t, i, j, 0], metric[n, t, i, j, 1], metric[n, t, i, j, 2]
                    for f in range(waves.shape[1] if height else 0):
                        base = 1 + a * waves[0, f] + b * waves[1, f] + c * waves[2, f]
                        whole = base * (base if power > 1 else 1.0) * (base if power > 2 else 1.0)
                        row[f] += height / (whole * math.sqrt(base))


@kernel
def cholesky(matrices: Floats) -> None:
    """Factor the lower triangles of (n, p, p, f) in place."""
    for m in matrices:
        for i in range(m.shape[0]):
            for j in range(i + 1):
                entry, pivot = m[i, j], m[j, j]
                for k in range(j):
                    left, right = m[i, k], m[j, k]
                    for f in range(len(entry)):
                        entry[f] -= left[f] * right[f]
                for f in range(len(entry)):
                    entry[f] = math.sqrt(entry[f]) if i == j else entry[f] / pivot[f]


@kernel
def solve(factors: Floats, out: Floats) -> None:
    """Set out to factors⁻¹ out, for lower triangles (n, p, p, f). One factor may serve every n."""
    for n in range(len(out)):
        factor, x = factors[min(n, len(factors) - 1)], out[n]
        for i in range(x.shape[0]):
            for j in range(i + 1):
                entry, pivot = x[i, j], factor[i, i]
                for k in range(j, i):
                    left, right = factor[i, k], x[k, j]
                    for f in range(len(entry)):
                        entry[f] -= left[f] * right[f]
                for f in range(len(entry)):
                    entry[f] /= pivot[f]
