"""Symmetric positive definite banded systems, in LAPACK's lower form: band[k, i] is A[i + k, i]."""

import numpy as np
from jaxtyping import Float
from scipy.linalg import cholesky_banded, lapack


class BandedCholesky:
    """The factor L of A = L Lᵀ. It overwrites `band`."""

    def __init__(self, band: Float[np.ndarray, "width N"]) -> None:
        self._factor = cholesky_banded(band, overwrite_ab=True, lower=True, check_finite=False)

    def forward(self, values: Float[np.ndarray, "N K"]) -> Float[np.ndarray, "N K"]:
        return lapack.dtbtrs(self._factor, values, uplo="L")[0]  # pyright: ignore

    def backward(self, values: Float[np.ndarray, "N K"]) -> Float[np.ndarray, "N K"]:
        return lapack.dtbtrs(self._factor, values, uplo="L", trans="T")[0]  # pyright: ignore


def solve_banded(
    band: Float[np.ndarray, "width N"], values: Float[np.ndarray, "N *rest"]
) -> Float[np.ndarray, "N *rest"]:
    factor = BandedCholesky(np.array(band[: len(values)], float))
    return factor.backward(factor.forward(values.reshape(len(values), -1))).reshape(values.shape)
