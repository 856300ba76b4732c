"""Transferring examples to what a body wears. It lies in place, so no markers are needed."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..errors import InputError
from ..examples import NO_MOTION, Examples, as_examples
from ..mesh.cholesky import factorize
from ..mesh.graph import components, distinct_edges, face_edges, incidence
from ..mesh.rotations import nearest_rotations
from ..mesh.typed import solve_preconditioned
from ..mesh.vectors import lengths
from ..threads import streamed
from ..typedefs import Floats, Mask, Progress
from .buttons import Buttons, find_buttons, outer
from .clearance import Clearance
from .outfit import Outfit
from .result import OUT_OF_REACH
from .shapes import check_room

# Set by hand, on the benchmarks' outfits and lashes.
_SPREAD = 0.7  # Motion is smoothed over this many gaps,
_TURN_SPREAD = 4.0  # and the skin's rotation, which is noisier, is fitted over this many.
_TOUCHING = 1e-4  # of the body's diagonal
_LEAST_STIFFNESS = 0.2  # Obtuse triangles have negative cotangent weights.
_SOLVED = 1e-3  # of the forces on the cloth
_LEVER = 0.05  # In that fit, a normal counts as an arm of this share of its reach.
_UNSEEN = 2e-4  # of the diagonal. A part that moves less is not reached.


def transfer_worn(
    rest: ArrayLike,
    faces: ArrayLike,
    examples: Any,
    target_rest: ArrayLike,
    target_faces: ArrayLike,
    *,
    progress: Progress = lambda fraction, stage: None,
) -> Floats:
    """Return the positions (M, T, 3) of a worn mesh in each of the body's examples (M, N, 3).

    Both are in one space. Several garments that are passed as one mesh keep their order. A loose
    part that an example does not reach stays exactly at rest.
    """
    stream = as_examples(rest, examples)
    outfit = Outfit(rest, faces, stream, target_rest, target_faces)
    return dress(outfit, stream, progress)[0]


def dress(outfit: Outfit, examples: Examples, progress: Progress) -> tuple[Floats, list[int]]:
    """Return the worn vertices (M, T, 3) in each example, and the examples in which they sink."""
    body, cloth = outfit.body, outfit.cloth
    if outfit.gaps.min() > OUT_OF_REACH:
        raise InputError("The target does not lie on the source: move it into place")
    check_room(len(cloth.rest), len(examples))
    progress(0.2, "Fitting the cloth")
    is_button, shapes = find_buttons(outfit), np.empty((len(examples), *cloth.rest.shape))
    has_cloth = not is_button[cloth.faces].all()
    drape = Drape(outfit, ~is_button) if has_cloth else None
    buttons = Buttons(outfit, is_button) if is_button.any() else None

    def carried(index: int) -> tuple[Floats, bool]:
        motion = (examples.position(index) - body.rest)[body.vertices] / body.size
        offsets, sinks = drape.offsets(motion) if drape else (np.zeros_like(outfit.points), False)
        if buttons:
            offsets[buttons.sites] = buttons.offsets(motion, offsets)
        peaks = np.zeros(cloth.parts.max() + 1)
        np.maximum.at(peaks, cloth.parts, lengths(offsets))
        offsets[(peaks <= _UNSEEN)[cloth.parts] | (lengths(offsets) <= NO_MOTION)] = 0
        return offsets, sinks

    sunk = []
    for index, (offsets, sinks) in enumerate(streamed(carried, range(len(examples)))):
        progress(0.3 + 0.7 * index / len(examples), "Carrying the shapes")
        shapes[index] = cloth.rest + body.size * offsets[cloth.site_of]
        sunk += [index] * sinks
    return shapes, sunk


class Drape:
    """Cloth that follows the skin where it is tight, and itself where it hangs free.

    Its offsets u minimise  sum(area / gap^2 * |u - the skin's|^2) + sum(stiffness * |edge's change
    - (R - I) edge|^2), where R is the rotation of the skin around the site. So a skirt does
    not split between the legs, and a rigid motion of the body is exact.
    """

    def __init__(self, outfit: Outfit, soft: Mask) -> None:
        self._outfit, cloth, count = outfit, outfit.cloth, len(outfit.points)
        edges = distinct_edges(face_edges(cloth.faces))
        stiffness = (-sparse.csr_array(cloth.operators()[0])[tuple(edges.T)]).clip(_LEAST_STIFFNESS)
        # A part that is nearer to another than to the skin, as a hat's feather is, hangs on that.
        nearest = np.full(cloth.parts.max() + 1, np.inf)
        np.minimum.at(nearest, cloth.parts, outfit.gaps)
        spans = lengths(incidence(cloth.links, count) @ outfit.points)
        longest = nearest[cloth.parts[cloth.links]].max(axis=1).clip(max=OUT_OF_REACH)
        links = cloth.links[(spans < longest) & soft[cloth.links].all(axis=1)]
        self._clearance, self._edge_count = Clearance(outfit, soft, edges), len(edges)
        ties = self._clearance.layers.ties
        springs = sparse.vstack([incidence(np.vstack([edges, links]), count), ties], format="csr")
        stiffness = np.append(stiffness, np.ones(len(links) + ties.shape[0]))
        self._vectors, self._middles = springs @ outfit.points, abs(springs) / 2
        self._divergence = sparse.csr_array(springs.T @ sparse.diags_array(stiffness))
        areas = cloth.mass * cloth.area * (cloth.size / outfit.body.size) ** 2
        gaps = outfit.gaps + _TOUCHING
        self._reach = _TURN_SPREAD * (gaps + outfit.part_medians(gaps))
        self._trust, self._turn_trust = (
            (areas / reach**2 + 1e-10)[:, None] for reach in (_SPREAD * gaps, self._reach)
        )
        # A factor with the ties would grow with the square of the layers, so each garment is
        # factored apart. Layers see the same skin, and its turn needs no ties anyway.
        own = slice(len(edges) + len(links))
        untied = self._divergence[:, own] @ springs[own]
        apart = outfit.points + 2 * components(count, np.vstack([edges, links]))[:, None]
        self._turns = factorize(untied + sparse.diags_array(self._turn_trust[:, 0]), apart)
        self._energy = self._divergence @ springs + sparse.diags_array(self._trust[:, 0])
        held = sparse.diags_array(self._energy.diagonal() - untied.diagonal())
        self._moves = factorize(untied + held, apart)
        self._feet = outfit.feet.of(outfit.body.points)
        self._centres = self._around(self._feet)

    def offsets(self, motion: Floats) -> tuple[Floats, bool]:
        """Return the sites' offsets (t, 3) for the body's (n, 3), and whether they sink into it."""
        outfit, carried = self._outfit, self._outfit.feet.of(motion)
        if lengths(carried).max() <= NO_MOTION:
            return np.zeros_like(carried), False
        pose = outfit.body.points + motion
        normals = outfit.whole.normals(pose)
        turns = self._rotations(self._feet + carried, outfit.feet.of(normals)) - np.eye(3)
        carried += np.einsum("tij,tj->ti", turns, outfit.arms)
        on_edges = (self._middles @ turns.reshape(-1, 9)).reshape(-1, 3, 3)
        wanted = np.einsum("eij,ej->ei", on_edges, self._vectors)
        forces = self._trust * carried + self._divergence @ wanted - self._energy @ carried
        offsets = carried + self._yielded(forces)
        return self._clearance.cleared(pose, normals, offsets, wanted[: self._edge_count])

    def _yielded(self, forces: Floats) -> Floats:
        """Return how far the tied layers give way (t, 3) to forces (t, 3).

        Conjugate gradients add the ties to the factor of the separate garments.
        """
        return solve_preconditioned(self._energy, forces, self._moves.solve, _SOLVED)

    def _rotations(self, feet: Floats, normals: Floats) -> Floats:
        """Return the skin's turn (t, 3, 3) around each site, from posed feet and normals (t, 3).

        The normals settle the turn where the feet lie on a line, as those of lashes do.
        """
        levers = (_LEVER * self._reach[:, None]) ** 2 * self._outfit.feet.of(self._outfit.normals)
        moments = self._around(outer(feet, self._feet) + outer(normals, levers))
        moments -= outer(self._around(feet), self._centres)
        return nearest_rotations(moments.reshape(-1, 3, 3))

    def _around(self, values: Floats) -> Floats:
        """Return each site's weighted mean of the values (t, C) near it."""
        return self._turns.solve(self._turn_trust * values)
