"""Solving (I + sA) z = r, for one sparse matrix A and several numbers s at once."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

WIDEST_BAND = 100  # beyond which general sparse factors are the quicker, as on a rectangle


class Shifted:
    """A acts on `fields` one after another. On an interval it is banded, if taken by points."""

    def __init__(self, matrix: sparse.csr_array, fields: int) -> None:
        self.matrix, size = matrix, matrix.shape[0]
        self._order = np.arange(size).reshape(fields, -1).T.ravel()
        self._place, entries = self._order.argsort(), matrix.tocoo()
        rows, columns = self._place[entries.row], self._place[entries.col]
        self._width = width = int(np.abs(rows - columns).max(initial=0))
        if width <= WIDEST_BAND:  # as LAPACK stores it, with room for the pivoting
            self._band = np.zeros((size, 3 * width + 1))
            np.add.at(self._band, (columns, 2 * width + rows - columns), entries.data)

    def factorised(self, shifts: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """The map from r to z. Each is (shifts, unknowns), with any more axes after those."""
        if self._width > WIDEST_BAND:
            same = sparse.eye_array(self.matrix.shape[0], format="csr")
            each = [
                splu((same + s * self.matrix).tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.01)
                for s in shifts
            ]
            return lambda r: np.array([f.solve(part) for f, part in zip(each, r, strict=True)])
        width, band = self._width, np.multiply.outer(shifts, self._band)
        band[:, :, 2 * width] += 1
        factorise, solve = linalg.get_lapack_funcs(("gbtrf", "gbtrs"), (band,))
        factors, pivots, _ = factorise(
            band.reshape(-1, band.shape[2]).T, width, width, overwrite_ab=1
        )

        def solved(r: np.ndarray) -> np.ndarray:
            z, _ = solve(factors, width, width, r[:, self._order].reshape(len(pivots), -1), pivots)
            return z.reshape(r.shape)[:, self._place]

        return solved
