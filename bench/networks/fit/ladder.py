"""The RC line that has the same admittance as a set of parallel branches."""

import numpy as np

from bench.core.arrays import Array


def line_values(siemens: Array, rates: Array) -> tuple[Array, Array]:
    """R and C of each section of the line with Y(s) = Σ aₖ·s/(s + λₖ). Leading axes stack lines.

    The line's matrix C^-½·G·C^-½ is BᵀB with B bidiagonal, of entries 1/√(RₖCₖ) and 1/√(Rₖ₊₁Cₖ).
    Golub-Kahan bidiagonalisation of diag(√λ) finds them without forming any polynomial.
    """
    total = siemens.sum(axis=-1, keepdims=True)
    values = [1 / total]
    bases = [[np.sqrt(siemens / total)], []]
    for step in range(2 * rates.shape[-1] - 1):
        vector = np.sqrt(rates) * bases[step % 2][-1]
        others = bases[(step + 1) % 2]
        for other in others * 2:
            vector = vector - other * (other * vector).sum(axis=-1, keepdims=True)
        square = np.maximum((vector**2).sum(axis=-1, keepdims=True), 1e-24 * rates[..., :1])
        others.append(vector / np.sqrt(square))
        values.append(1 / (square * values[-1]))
    return np.concatenate(values[::2], axis=-1), np.concatenate(values[1::2], axis=-1)
