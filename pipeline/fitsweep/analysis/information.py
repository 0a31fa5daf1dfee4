"""The information in a design matrix: which functions of the parameters it determines, and from which rows."""

import functools

import numpy as np

from fitsweep.arrays import Indices, Matrix, Vector


class Information:
    """(AᵀA)⁻¹ by the singular values of A with columns of unit length, so that units do not matter."""

    def __init__(self, design: Matrix, tolerance: float) -> None:
        count, norms = design.shape[1], np.linalg.norm(design, axis=0)
        self.norms = np.where(norms > 1e-150, norms, 1.0)
        padded = np.vstack([design / self.norms, np.zeros((max(count - len(design), 0), count))])
        left, self.singular_values, self._directions = np.linalg.svd(padded, full_matrices=False)
        self._tolerance, self._kept = tolerance, self.singular_values > tolerance
        self.rank = int(self._kept.sum())
        self.basis = left[: len(design), self._kept]

    def variances(self, gradients: Matrix) -> Vector:
        """Of the function with each gradient; infinite where it changes along a direction that the data do not see."""
        along = self._along(gradients)
        seen, unseen = (along[:, self._kept] ** 2).sum(axis=1), (along[:, ~self._kept] ** 2).sum(axis=1)
        return np.where(unseen > seen, np.inf, seen)

    def variances_by_group(self, gradients: Matrix, groups: Indices, count: int) -> Matrix:
        """What the errors of each group of rows add to each variance, along the directions that the data see."""
        along = self._along(gradients)[:, self._kept]
        parts = np.zeros((len(gradients), count))
        for group in np.unique(groups):
            rows = self.basis[groups == group]
            parts[:, group] = np.maximum(((along @ (rows.T @ rows)) * along).sum(axis=1), 0.0)
        return parts

    def shares_of_rows(self, gradients: Matrix) -> Matrix:
        """In each variance, along the directions that the data see."""
        parts = (self._along(gradients)[:, self._kept] @ self.basis.T) ** 2
        return parts / parts.sum(axis=1, keepdims=True).clip(min=1e-300)

    def valley(self, gradient: Vector) -> Vector:
        """How the parameters move, to first order, along the profile of the function with this gradient."""
        along = self._along(gradient[None])[0]
        step = (along / np.maximum(self.singular_values, self._tolerance)) @ self._directions / self.norms
        return np.nan_to_num(step / (gradient @ step), posinf=0.0, neginf=0.0)

    @functools.cached_property
    def inverse(self) -> Matrix:
        """The pseudo-inverse, whose entries mean something only for parameters of finite variance."""
        return self._root.T @ self._root

    def covariance(self, row_variances: Vector) -> Matrix:
        """Of the least-squares estimates, when the rows' errors have these variances."""
        return self._root.T @ (self.basis.T @ (row_variances[:, None] * self.basis)) @ self._root

    @property
    def _root(self) -> Matrix:
        return self._directions[self._kept] / self.singular_values[self._kept, None] / self.norms

    def _along(self, gradients: Matrix) -> Matrix:
        return (gradients / self.norms) @ self._directions.T / np.maximum(self.singular_values, self._tolerance)
