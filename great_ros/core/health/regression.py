"""Ridge regression of several outputs on the same columns."""

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.health import series

RIDGE = 3e-7
EM_STEPS = 10


class Regression:
    """β = (XᵀX / n + λI)⁻¹ XᵀY / n, from the `gram` XᵀX and the `products` XᵀY of n rows."""

    def __init__(self, gram: Array, products: Array, count: int) -> None:
        self._sums = gram, products, count
        self._inverse = np.linalg.inv(gram / count + RIDGE * np.eye(len(gram)))
        self.coefficients = self._inverse @ products / count

    @classmethod
    def of(cls, columns: Array, targets: Array) -> "Regression":
        return cls(columns.T @ columns, columns.T @ targets, len(columns))

    def without(self, columns: Array, targets: Array) -> "Regression":
        """The same without these of its rows."""
        gram, products, count = self._sums
        return Regression(
            gram - columns.T @ columns, products - columns.T @ targets, count - len(columns)
        )

    def missed(self, columns: Array, targets: Array) -> Array:
        return targets - columns @ self.coefficients

    def root_leverage(self, columns: Array) -> Array:
        """√(xᵀ (XᵀX / n + λI)⁻¹ x), which grows where the regression has to extrapolate."""
        return np.sqrt(np.abs(np.einsum("ij,ij->i", columns @ self._inverse, columns)))


def filled(columns: Array, measured: Array) -> Array:
    """The outputs, with each missing value as a regression expects it (the EM algorithm)."""
    is_known = np.isfinite(measured)
    targets = np.where(is_known, measured, series.mean(measured))
    gram = columns.T @ columns
    for _ in range(0 if is_known.all() else EM_STEPS):
        regression = Regression(gram, columns.T @ targets, len(columns))
        targets = np.where(is_known, measured, columns @ regression.coefficients)
    return targets
