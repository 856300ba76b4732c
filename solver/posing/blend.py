"""Blending and extrapolating examples so that what turns keeps its size."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..checks import checked_cells, checked_rest, diagonal_of, to_unit_box
from ..errors import InputError
from ..examples import as_examples
from ..mesh.cleaning import clean_mesh
from ..typedefs import Floats, Progress
from .representation import Deformation, Representation


def blend_shapes(
    rest: ArrayLike,
    faces: ArrayLike,
    examples: Any,
    weights: ArrayLike,
    *,
    edges: ArrayLike | None = None,
    progress: Progress | None = None,
) -> Floats:
    """The rotation-aware blend (N, 3) of examples (M, N, 3) with weights (M,).

    Zero weights give `rest` (N, 3), a lone weight of one gives its example, and weights outside
    [0, 1] extrapolate. Weights (B, M) give B shapes, (B, N, 3). `edges` (E, 2) are loose edges.
    """
    rest = checked_rest(rest)
    faces = checked_cells(faces, 3, len(rest), "Faces")
    edges = checked_cells(edges, 2, len(rest), "Edges")
    examples = as_examples(rest, examples)
    given = np.asarray(weights, np.float64)
    if given.ndim not in (1, 2) or given.shape[-1] != len(examples) or not np.isfinite(given).all():
        raise InputError(f"Give one finite weight for each of the {len(examples)} examples")
    mixes = np.atleast_2d(given)
    shape = clean_mesh(rest, faces, edges, examples.sketch())
    linear = np.zeros((len(mixes), *rest.shape))
    if len(shape.points) == 1:
        linear += np.tensordot(mixes, np.array(list(examples.positions(rest))) - rest, 1)
        return (rest + linear).reshape(*given.shape[:-1], -1, 3)

    representation = Representation(rest, faces, shape, arcs=True)
    rotations = np.zeros((len(mixes), *shape.points.shape))
    leftovers = np.zeros((len(mixes), *representation.network.vectors.shape))
    unrest = np.zeros((len(mixes), len(shape.points)))
    for index, positions in enumerate(examples.positions(rest)):
        if progress:
            progress(index / len(examples), "Following the rotations")
        if not mixes[:, index].any():
            continue
        points, share = to_unit_box(positions, rest), mixes[:, index, None, None]
        deformation = representation.encode(points)
        rotations += share * deformation.rotations
        leftovers += share * deformation.leftovers
        linear += share * (positions - rest)
        motion = np.column_stack([points[shape.vertices] - shape.points, deformation.rotations])
        unrest += np.abs(share[:, 0]) * np.linalg.norm(motion, axis=1)

    for mix in range(len(mixes)):
        nodes = representation.decode(Deformation(rotations[mix], leftovers[mix]))
        bulge = (nodes - shape.points) * diagonal_of(rest) - linear[mix, shape.vertices]
        # The linear blend is right where the mesh moves least, so that part fixes the translation.
        anchor = representation.network.mass / (unrest[mix] + 0.02 * unrest[mix].mean() + 1e-9) ** 4
        linear[mix] += (bulge - anchor @ bulge / anchor.sum())[shape.node_of]
    return (rest + linear).reshape(*given.shape[:-1], -1, 3)
