"""Hidden attributes that remember, on each vertex, how the mesh was when it was rigged.

Blender carries attributes through every edit, blends them where it subdivides, and leaves them as
they are when a transform is applied. So they tell which vertex is which, with no handler.
"""

import secrets
from dataclasses import dataclass

import numpy as np
from bpy.types import Mesh, Object, ShapeKey

from ..solver.typedefs import Floats, Mask
from .arrays import basis_positions, read_array, transformed
from .character import stored_offsets
from .lookup import mark_layers
from .properties.stored import MARK_ENDINGS
from .write.layers import active_layers_kept, write_attribute

_START = ".opthandles_"  # Blender lists no attribute whose name starts with a dot.
_SAMPLES = 2_000
_ROUNDING = 2e-5  # of the coordinates' size: single precision, after a few applied transforms
_REPAINTED = 1e-4  # a change in the digest of a vertex's weights


@dataclass(frozen=True)
class Marks:
    """One mesh's, for the N vertices that it has now, in the space that it had then."""

    places: Floats  # (N, 3) the basis
    motion: Floats  # (N, 3) the sum of the shape keys' offsets
    is_known: Mask  # (N,) False for a vertex that was added or joined since
    digests: Floats  # (N,) of its weights
    totals: Floats  # (N,) of its skin weights

    def painted(self, weights: Floats) -> Mask:
        """(N,) where the weights (N, C) are not the solver's."""
        return self.is_known & (np.abs(_digests(weights) - self.digests) > _REPAINTED)

    def map_to(self, basis: Floats, prior: Floats | None = None) -> Floats:
        """The transform (4, 4) that has been applied since, to give the basis (N, 3)."""
        return applied_map(self.places[self.is_known], basis[self.is_known], prior)


def new_name() -> str:
    return _START + secrets.token_hex(4)


def names_on(mesh: Mesh) -> list[str]:
    """All marks that the mesh has. A join brings those of other meshes."""
    own = (name for name in mesh.attributes.keys() if name.startswith(_START))  # noqa: SIM118
    return [name.removesuffix(MARK_ENDINGS[0]) for name in own if name.endswith(MARK_ENDINGS[0])]


def write_marks(
    mesh: Object,
    name: str,
    keys: list[ShapeKey],
    weights: Floats,
    painted: Mask | bool = False,
    totals: Floats | float = 1.0,
) -> None:
    """Mark the mesh as it is now. Rows of the weights (N, C) that are `painted` stay so."""
    basis = basis_positions(mesh.data)
    state = np.broadcast_arrays(1.0, _digests(weights) + painted, totals)
    values = basis, summed_motion(keys, len(basis)), np.column_stack(state)
    with active_layers_kept(mesh):
        for attribute, each in zip(mark_layers(name), values, strict=True):
            write_attribute(mesh.data, attribute, each)


def read_marks(mesh: Mesh, name: str) -> Marks | None:
    attributes = [mesh.attributes.get(each) for each in mark_layers(name)]
    if not (attributes and mesh.vertices and all(attributes)):
        return None
    places, motion, state = (read_array(a.data, "vector", 3, np.float32) for a in attributes)
    return Marks(places, motion, np.abs(state[:, 0] - 1) < 1e-3, state[:, 1], state[:, 2])


def summed_motion(keys: list[ShapeKey], vertex_count: int) -> Floats:
    """(N, 3). It is the same for any names and any order of the keys."""
    total = np.zeros((vertex_count, 3))
    for key in keys:
        total += stored_offsets(key)
    return np.nan_to_num(total, posinf=0.0, neginf=0.0)


def rounding(points: Floats) -> float:
    """How far apart two of these points (N, 3) may be and still be the same."""
    return _ROUNDING * float(np.abs(points).max(initial=0.0))


def applied_map(before: Floats, after: Floats, prior: Floats | None = None) -> Floats:
    """The affine map (4, 4) between points (N, 3), some of which may have been sculpted.

    It is `prior`, or else the identity, unless another map explains them far better.
    """
    prior = np.eye(4) if prior is None else prior
    step = 1 + len(before) // _SAMPLES
    before, after = before[::step].astype(np.float64), after[::step].astype(np.float64)

    def misses(matrix: Floats) -> Floats:
        return np.linalg.norm(transformed(matrix, before) - after, axis=1)

    if len(before) == 0 or not np.isfinite(after).all():
        return prior
    if (usual := np.median(misses(prior))) <= rounding(after):
        return prior
    fitted = _affine_fit(before, after, prior)
    for _ in range(8):  # Least trimmed squares.
        best = np.argsort(misses(fitted))[: max(len(before) // 2, 6)]
        fitted = _affine_fit(before[best], after[best], prior)
    is_better = np.median(misses(fitted)) < 0.05 * usual
    return fitted if is_better and np.linalg.matrix_rank(fitted[:3, :3]) == 3 else prior


def _affine_fit(before: Floats, after: Floats, prior: Floats) -> Floats:
    """By least squares. A flat mesh's normal stays its normal."""
    old, new = before - before.mean(axis=0), after - after.mean(axis=0)
    spread = np.einsum("ni,nj->ij", old, old)
    sizes, axes = np.linalg.eigh(spread)
    is_spanned = sizes > 1e-9 * sizes[-1]
    images = np.einsum("ni,nj->ij", new, old) @ axes / np.where(is_spanned, sizes, 1.0)
    images[:, ~is_spanned] = prior[:3, :3] @ axes[:, ~is_spanned]
    if is_spanned.sum() == 2 and (normal := np.cross(images[:, 1], images[:, 2])).any():
        images[:, 0] = np.linalg.det(axes) * normal / np.sqrt(np.linalg.norm(normal))
    matrix = np.eye(4)
    matrix[:3, :3] = images @ axes.T
    matrix[:3, 3] = after.mean(axis=0) - matrix[:3, :3] @ before.mean(axis=0)
    return matrix


def _digests(weights: Floats) -> Floats:
    """(N,) from (N, C). Being linear, it is blended as the weights are."""
    digests: Floats = np.einsum("nc,c->n", weights, np.sin(1.0 + np.arange(weights.shape[1])))
    return digests
