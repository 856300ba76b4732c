"""A jaw that the shape does not show, since it is shut or stout, but that the poses open."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from ..mesh.rotations import fit_rigid
from ..typedefs import Floats, Indices, Mask
from .anatomy import Anatomy, Part
from .curves import arc_lengths
from .figure import Figure
from .joints import SHORTEST

_SNOUT, _LONGEST_HEAD = 0.04, 0.2  # of the diagonal
# Of a vertex's distance from the head's tip: with less, it keeps to the snout in every pose.
_FOLLOWS = 0.05
_OPENS = 0.15  # of its distance from the snout: how far some pose must take the chin
_NEAR = 0.05  # How much the back of the skull counts as the hinge, which a sliding jaw has not.


@dataclass(frozen=True)
class _Mouth:
    """Where the poses open a head."""

    chin: Floats  # (3,)
    node: int  # the node of the curves that the chin is nearest to
    hinge: Floats  # (3,)
    skull: Indices  # the spine's nodes that keep to the snout, from its tip backwards


def with_jaw(anatomy: Anatomy, figure: Figure) -> Anatomy:
    """Return the anatomy with a jaw under its head, if it has none and a pose drops the chin.

    Without one, the last bones of the neck would open the mouth, and the head be only the snout.
    """
    curves, solid, parts = anatomy.curves, figure.solid, anatomy.parts
    if any(part.kind == "jaw" for part in parts) or not curves.centred[parts[0].nodes[-1]]:
        return anatomy
    # A jaw may have been traced, but taken for something else.
    odd = [p for p in parts if p.kind in ("fin", "extra") and curves.centred[p.nodes[-1]]]
    if not (mouth := _find_mouth(anatomy, figure, odd)):
        return anatomy
    if traced := next((part for part in odd if mouth.node in part.nodes), None):
        base = traced.base if traced.base in mouth.skull else int(mouth.skull[-1])
        jaw = replace(traced, kind="jaw", base=base)
        return replace(anatomy, parts=[jaw if part is traced else part for part in parts])
    hinge, tip = solid.centres[solid.cells_at(mouth.hinge[None])[0]], mouth.chin * (0, 1, 1)
    if (length := np.linalg.norm(tip - hinge)) < SHORTEST:
        return anatomy
    row = np.linspace(hinge * (0, 1, 1), tip, 4 + int(length / solid.cell))
    spine, own = parts[0].nodes, np.arange(len(row))
    base = int(spine[np.linalg.norm(curves.points[spine] - hinge, axis=1).argmin()])
    longer = curves.with_row(base, row, solid.depths[solid.cells_at(row)], own)
    jaw = Part("jaw", len(curves.points) + own, base, len(parts), fewest=0)
    return replace(anatomy, curves=longer, parts=[*parts, jaw])


def _find_mouth(anatomy: Anatomy, figure: Figure, odd: list[Part]) -> _Mouth | None:
    """Return the mouth, if a pose opens one in the skin of the spine or of the `odd` parts."""
    curves, solid, rest = anatomy.curves, figure.solid, figure.mesh.points
    spine = anatomy.parts[0].nodes[::-1]
    along = arc_lengths(curves.points[spine])
    nodes = np.concatenate([spine, *(part.nodes for part in anatomy.parts[1:])])
    owners = nodes[solid.nearest(curves.points[nodes])[solid.cells_at(rest)]]
    place_of = np.full(len(curves.points), len(spine))
    for own in spine, *(part.nodes for part in odd):
        place_of[own] = cdist(curves.points[own], curves.points[spine]).argmin(axis=1)
    near = np.flatnonzero(place_of[owners] < np.searchsorted(along, _LONGEST_HEAD))
    if len(near) == 0:
        return None
    points, places = rest[near], place_of[owners[near]]
    is_snout = along[places] <= max(_SNOUT, along[places].min())
    poses = _seen_from_snout(figure, near, is_snout)
    strays = np.linalg.norm(poses - points, axis=2).max(axis=0)
    # The skull reaches back as far as any skin keeps to the snout.
    last = places[strays <= _FOLLOWS * np.maximum(along[places], _SNOUT)].max(initial=0)
    back = curves.points[spine[last]]
    ahead = anatomy.facing * (back[1] - points[:, 1]) * (places <= last)
    # A throat strays too, but only the chin does so in the front half, and near the snout.
    is_low = (ahead > ahead.max() / 2) & (points[:, 2] < curves.points[spine[places], 2])
    gaps = np.linalg.norm(points - points[is_snout].mean(axis=0), axis=1) + _SNOUT
    chin = np.argmax(openings := is_low * strays / (gaps + 2 * np.abs(points[:, 0])))
    if openings[chin] < _OPENS:
        return None
    opened = is_low & (strays > strays[chin] / 2)
    hinge = _hinge(points[opened], poses[:, opened], back)
    return _Mouth(points[chin], int(owners[near[chin]]), hinge, spine[: last + 1])


def _seen_from_snout(figure: Figure, sites: Indices, is_snout: Mask) -> Floats:
    """Return some sites' poses (m, P, 3), each moved so that the top of the snout (P,) rests."""
    points, vertices = figure.mesh.points[sites], figure.mesh.vertices[sites]
    poses = np.array([pose[vertices] for pose in figure.examples.positions()])
    top = is_snout & (points[:, 2] >= np.median(points[is_snout, 2]))
    turns, shifts = fit_rigid(points[top], poses[:, top])
    return (poses - shifts[:, None]) @ turns


def _hinge(points: Floats, poses: Floats, guess: Floats) -> Floats:
    """Return the place (3,) that points (P, 3) turn about in poses (m, P, 3), near a guess (3,)."""
    turns, shifts = fit_rigid(points, poses)
    swings = (turns - np.eye(3)).reshape(-1, 3)
    drifts = swings @ guess + shifts.ravel()
    gram = swings.T @ swings
    hinge: Floats = guess - np.linalg.solve(
        gram + (_NEAR * gram.trace() + 1e-12) * np.eye(3), swings.T @ drifts
    )
    return hinge
