"""Carrying one character's face keys to another's face, with no markers."""

from dataclasses import dataclass

import numpy as np

from ..examples import Examples
from ..mesh.vectors import lengths
from ..threads import each
from ..transfer.result import FaceSearch
from ..typedefs import Floats, Indices, Mask, Progress
from .acting import arkit_acting
from .evidence import Evidence
from .figure import prepare_figure
from .fit import Source, fit_found
from .fitted import FittedFace
from .reading import read_acting
from .result import FaceKeys

# Set by hand, on the benchmarks' characters.
_FACE = np.array([[-12.0, -24.0, -14.0], [12.0, 12.0, 16.0]])  # with the ears and the throat
_ON_THE_FACE = 0.8  # of a face key's squared motion
_LOCAL = 0.6  # of the diagonal. On a face, half of the keys move no wider a part.
_MOVING = 0.2  # of a key's peak


@dataclass(frozen=True)
class FaceToFace:
    """Those K of a character's M keys that move its face alone, on another character."""

    is_facial: Mask  # (M,)
    keys: FaceKeys  # with offsets (K, V, 3)
    peaks: Floats  # (K,) the largest motion of each on the source, in the target's proportions


def face_to_face(
    source: tuple[Floats, Indices],
    examples: Examples,
    target: tuple[Floats, Indices],
    search: FaceSearch,
    progress: Progress,
) -> FaceToFace | None:
    """Carry the keys that move only the face. Return None without such keys, or without two faces.

    `source` and `target` are each a rest shape (N, 3) and its faces (F, 3).
    """
    if not _has_local_keys(examples):
        return None
    progress(0.05, "Finding the faces")
    rest, known = source[0], Source(search.template)
    sides = zip((source, target), search.evidence, strict=True)
    ours, theirs = each(lambda side: _find(*side[0], side[1], known), sides)
    if not (ours and theirs):
        return None
    figure, to_head = ours.figure, np.linalg.inv(ours.to_user)
    points = ours.fit.placement.to_head(figure.from_user(rest))
    on_face, vertices = ((points > _FACE[0]) & (points < _FACE[1])).all(axis=1), figure.vertices
    is_facial, offsets = np.zeros(len(examples), dtype=bool), []
    for index, pose in enumerate(examples.positions()):
        squares = lengths(pose - rest) ** 2
        if squares[on_face].sum() >= _ON_THE_FACE * squares.sum():
            is_facial[index] = True
            offsets.append(((pose - rest)[vertices[ours.head.sites]] @ to_head).astype(np.float32))
    if not np.any(offsets):
        return None
    motion = np.stack(offsets, axis=1)
    names = [search.names[index] for index in np.flatnonzero(is_facial)]
    keys = theirs.keys(
        read_acting(ours, motion, names, arkit_acting(known)), search.objects, progress
    )
    return FaceToFace(is_facial, keys, lengths(motion).max(axis=0) * lengths(theirs.to_user[0]))


def _find(rest: Floats, faces: Indices, evidence: Evidence, source: Source) -> FittedFace | None:
    figure = prepare_figure(rest, faces, evidence)
    fit = fit_found(figure, source)
    return FittedFace(figure, source, fit) if fit and fit.is_a_face else None


def _has_local_keys(examples: Examples) -> bool:
    """Return whether any key moves just a part of the mesh. Poses then need no search."""
    rest = examples.rest
    for pose in examples.positions():
        travels = lengths(pose - rest)
        moving = rest[travels > _MOVING * travels.max()]
        if len(moving) and lengths(np.ptp(moving, axis=0)) < _LOCAL * lengths(np.ptp(rest, axis=0)):
            return True
    return False
