"""Linear systems of one matrix that is known only by its products, for many right-hand sides."""

from collections.abc import Callable

import numpy as np

from ...arrays import Floats

_DEPENDENT = 1e-7  # a smaller share of a vector outside a basis is the error of the products
_MOST_NEW = 150  # directions for one right-hand side


class Krylov:
    """The generalised conjugate residual method, which keeps all its directions for later right-hand sides.

    SciPy's GCROT keeps only a few, and so would pay for the same products again.

    Attributes:
        count: the directions along which the matrix is known. Each has cost one product.
    """

    def __init__(self, product: Callable[[Floats], Floats], size: int) -> None:
        self._product, self.count = product, 0
        # The directions and the images are orthonormal, and the matrix takes each source to its image.
        self._directions, self._images, self._sources = np.zeros((3, 8, size))

    def solve(self, right_side: Floats, tolerance: float, most_new: int = _MOST_NEW) -> Floats:
        """The x of least |A x - right_side|, once that is below `tolerance` or the new directions run out."""
        residual = _orthogonal_part(self._images[: self.count], right_side)
        for _ in range(most_new):
            if not np.linalg.norm(residual) > tolerance:
                break
            # Where the residual stagnates, the last image leads on, as in GMRES.
            if not (self._extend(residual) or (self.count and self._extend(self._images[self.count - 1]))):
                break
            residual = _orthogonal_part(self._images[self.count - 1 : self.count], residual)
        return (self._images[: self.count] @ right_side) @ self._sources[: self.count]

    def _extend(self, vector: Floats) -> bool:
        """Add what is new in the vector as a direction. Returns False if nothing is."""
        k = self.count
        direction = _orthogonal_part(self._directions[:k], vector)
        if not (length := np.linalg.norm(direction)) > _DEPENDENT * np.linalg.norm(vector):
            return False
        direction /= length
        product = self._product(direction)
        image = _orthogonal_part(self._images[:k], product)
        if not (length := np.linalg.norm(image)) > _DEPENDENT * np.linalg.norm(product):
            return False
        if k == len(self._images):
            self._directions, self._images, self._sources = (
                np.vstack([rows, np.zeros_like(rows)])
                for rows in (self._directions, self._images, self._sources)
            )
        self._directions[k], self._images[k] = direction, image / length
        self._sources[k] = (direction - (self._images[:k] @ product) @ self._sources[:k]) / length
        self.count += 1
        return True


def _orthogonal_part(basis: Floats, vector: Floats) -> Floats:
    """The part of a vector that is orthogonal to the rows. A second pass removes what rounding left."""
    for _ in range(2):
        vector = vector - (basis @ vector) @ basis
    return vector
