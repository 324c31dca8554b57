"""The violated rows of a block of products that is small enough to evaluate whole, such as E_T(P)'s own."""

import numpy as np

from lpccmat.compiler.kronecker import Products
from lpccmat.compiler.lifting import Lifting, Point
from lpccmat.cuts.pool import Cuts, product_cuts
from lpccmat.support.arrays import reduce_rows


class ListedProducts:
    def __init__(self, lifting: Lifting, block: Products) -> None:
        self._lifting, self._block, right = lifting, block, block.right.matrix
        self._tolerance = 1e-9 * reduce_rows(np.maximum, np.abs(right.data), right.indptr, 0.0)[:, None]

    def __call__(self, point: Point) -> Cuts:
        block = self._block
        right, left = np.nonzero(block.right.matrix @ (block.left.matrix @ point.Y).T < -self._tolerance)
        return product_cuts(self._lifting, Products(block.name, block.left, block.right, (left, right)))
