"""Elastic energies of triangles and tetrahedra, with their derivatives.

Arrays keep the elements on the last axis, where NumPy is fastest.
"""

from typing import Any

import numpy as np
from scipy import sparse

from ..mesh.laplacians import shape_gradients
from ..mesh.outline import signed_areas
from ..typedefs import Floats, Indices

# Plain ARAP would crush an element flat, where no step can go on. A barrier starts at this size.
CRUSHED = 0.3
_TINY = 1e-12


def _barrier(sizes: Floats) -> tuple[Floats, Floats, Floats]:
    """Return (CRUSHED / size - 1)^3 below CRUSHED, and its first two derivatives."""
    ratio = CRUSHED / sizes
    excess, rate = np.maximum(ratio - 1, 0), ratio / sizes
    squared = excess * excess
    return squared * excess, -3 * squared * rate, 6 * rate * (excess * rate + squared / sizes)


class Triangles:
    """The elastic energy of triangles (T, 3) over points (n, 2).

    It is ARAP (the paper's Eq. 10) or symmetric ARAP (Eq. 11). A triangle's map is z -> a z + b
    conj(z), whose singular values are |a| + |b| and |a| - |b|.
    """

    metric = 2  # A map's squared norm, over that of its entry in `jacobians`.

    def __init__(self, points: Floats, cells: Indices, symmetric: bool) -> None:
        self.cells, self._symmetric = cells, symmetric
        areas = signed_areas(points, cells)
        self.weights = np.abs(areas) / np.abs(areas).sum()
        corners = (points @ [1, 1j])[cells.T]
        self._gradients = 1j * (corners[[2, 0, 1]] - corners[[1, 2, 0]]) / (4 * areas)
        entries = np.concatenate([self._gradients.T.conj(), self._gradients.T]).ravel()
        self._derivative = sparse.csr_array(
            (entries, np.tile(cells.ravel(), 2), 3 * np.arange(2 * len(cells) + 1)),
            shape=(2 * len(cells), len(points)),
        )
        self._adjoint = sparse.csr_array(self._derivative.T.conj())

    def jacobians(self, coordinates: Floats) -> Any:
        """Return each triangle's map as complex a and b, (2, T), for coordinates (n * 2,)."""
        return (self._derivative @ coordinates.view(np.complex128)).reshape(2, -1)

    def sizes(self, jacobians: Any) -> Floats:
        """Return each element's size (T,) over its rest size; negative if it is flipped."""
        squares = jacobians.real**2 + jacobians.imag**2
        return squares[0] - squares[1]

    def strain(self, jacobians: Any) -> tuple[Floats, Any]:
        """Return the cost (T,) of maps without flips, and its derivative by them."""
        _, costs, rates, _ = self._terms(jacobians)
        return costs, rates * jacobians

    def forces(self, stress: Any) -> Floats:
        """Return the energy's gradient (n * 2,), from the derivative that `strain` gives."""
        return (self._adjoint @ (self.weights * stress).ravel()).view(np.float64)

    def hessians(self, jacobians: Any) -> Floats:
        """Return the lower triangle (21, T) of each element's Hessian, made semi-definite."""
        lengths, _, rates, curve = self._terms(jacobians)
        units = np.where(lengths > 2 * _TINY, jacobians / lengths, 1)
        grow, shear = units[0] * self._gradients, units[1] * self._gradients.conj()
        curve = np.maximum(curve, 0.1)
        # Symmetric ARAP has a crease at b = 0. A bowl that touches it keeps steps from jumping.
        shearing = np.where(lengths[1] > 1e-6, np.clip(rates[1], 0, 1e3 * curve), 2 + curve)
        crease = np.maximum(shearing - 2 - curve, 0)
        turning = np.maximum(rates[0], 0)
        factors = np.stack([np.full_like(curve, 2), curve, turning, shearing, crease])
        modes = np.stack([grow + shear, grow - shear, 1j * grow, 1j * shear, shear])
        modes = np.stack([modes.real, modes.imag], axis=2).reshape(5, 6, -1)
        scaled = modes * (factors * self.weights)[:, None]
        return np.concatenate(
            [np.einsum("mt,mjt->jt", scaled[:, row], modes[:, : row + 1]) for row in range(6)]
        )

    def _terms(self, jacobians: Any) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the terms that the energy's derivatives share.

        They are |a| and |b| (2, T); the cost (T,); its derivative by each, over each (2, T); and
        its second derivative by the smaller singular value (T,).
        """
        lengths = np.sqrt(jacobians.real**2 + jacobians.imag**2 + _TINY**2)
        long, short = lengths[0] + lengths[1], lengths[0] - lengths[1]
        if self._symmetric:
            inverse = 1 / short
            squared = inverse * inverse
            cost, slope = (inverse - 1) ** 2, 2 * (1 - inverse) * squared
            curve = (6 * inverse - 4) * inverse * squared
        else:
            cost, slope, curve = _barrier(short)
            cost, slope, curve = cost + (short - 1) ** 2, slope + 2 * (short - 1), curve + 2
        pull = 2 * (long - 1)
        rates = np.array([pull + slope, pull - slope]) / lengths
        return lengths, (long - 1) ** 2 + cost, rates, curve


class Tetrahedra:
    """The ARAP energy of cells (T, 4) over points (n, 3): maps' squared distance from rotations."""

    metric = 1

    def __init__(self, points: Floats, cells: Indices) -> None:
        self.cells = cells
        gradients, volumes = shape_gradients(points, cells)
        self.weights = volumes / volumes.sum()
        self._gradients = np.ascontiguousarray(gradients.transpose(1, 2, 0))
        derivative = sparse.csr_array(
            (
                gradients.transpose(2, 0, 1).ravel(),
                np.tile(cells.ravel(), 3),
                4 * np.arange(3 * len(cells) + 1),
            ),
            shape=(3 * len(cells), len(points)),
        )
        derivative.eliminate_zeros()
        self._derivative, self._adjoint = derivative, sparse.csr_array(derivative.T)
        self._overlaps = np.einsum("ikt,jkt->ijt", self._gradients, self._gradients)

    def jacobians(self, coordinates: Floats) -> Floats:
        """Return the maps (3, 3, T), for coordinates (n * 3,)."""
        rows = [self._derivative @ axis for axis in coordinates.reshape(-1, 3).T]
        return np.stack(rows).reshape(3, 3, -1)

    def sizes(self, jacobians: Floats) -> Floats:
        """Return each element's size (T,) over its rest size; negative if it is flipped."""
        return _cofactors(jacobians)[1]

    def strain(self, jacobians: Floats) -> tuple[Floats, Floats]:
        """Return the cost (T,) of maps without flips, and its derivative by them."""
        cofactors, sizes = _cofactors(jacobians)
        stretch = jacobians - _polar_rotations(jacobians + cofactors)
        cost, slope, _ = _barrier(sizes)
        return np.einsum("ijt,ijt->t", stretch, stretch) + cost, 2 * stretch + slope * cofactors

    def forces(self, stress: Floats) -> Floats:
        """Return the energy's gradient (n * 3,), from the derivative that `strain` gives."""
        rows = (self.weights * stress).reshape(3, -1)
        return np.column_stack([self._adjoint @ row for row in rows]).ravel()

    def hessians(self, jacobians: Floats) -> Floats:
        """Return the lower triangle (78, T) of each element's rough, semi-definite Hessian."""
        cofactors, sizes = _cofactors(jacobians)
        rotations = _polar_rotations(jacobians + cofactors)
        # The three ways to turn have nearly the same curvature, so their mean stands for each.
        turning = np.maximum(1 - 3 / np.einsum("ijt,ijt->t", rotations, jacobians), 0)
        turned = np.einsum("ikt,ckt->cit", rotations, self._gradients)
        swell = np.einsum("ikt,ckt->cit", cofactors * np.sqrt(_barrier(sizes)[2]), self._gradients)
        corner, axis = np.divmod(np.tril_indices(12), 3)
        entries = (turned * (1 - turning))[corner[1], axis[0]] * turned[corner[0], axis[1]]
        entries += swell[corner[0], axis[0]] * swell[corner[1], axis[1]]
        alike = axis[0] == axis[1]
        entries[alike] += (self._overlaps * (1 + turning))[tuple(corner[:, alike])]
        return entries * self.weights


def _cofactors(matrices: Floats) -> tuple[Floats, Floats]:
    """Return the cofactor matrices (3, 3, T) and the determinants (T,)."""
    cycled = np.concatenate([matrices, matrices[:2]])
    cycled = np.concatenate([cycled, cycled[:, :2]], axis=1)
    cofactors = cycled[1:4, 1:4] * cycled[2:, 2:] - cycled[1:4, 2:] * cycled[2:, 1:4]
    return cofactors, np.einsum("jt,jt->t", matrices[0], cofactors[0])


def _polar_rotations(matrices: Floats) -> Floats:
    """Return the rotations nearest to matrices (3, 3, T) without flips, by Higham's iteration.

    That is ten times as fast as `nearest_rotations`.
    """
    for _ in range(20):
        cofactors, sizes = _cofactors(matrices)
        scale = np.cbrt(sizes)
        matrices, inverses = matrices * (0.5 / scale), cofactors * (0.5 * scale / sizes)
        settled = np.abs(matrices - inverses).max() < 1e-4  # The next error is its square.
        matrices += inverses
        if settled:
            break
    return matrices
