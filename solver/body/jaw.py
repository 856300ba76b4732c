"""A jaw that the shape does not show, since it is shut or stout, but that the poses open."""

from dataclasses import replace

import numpy as np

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


def with_jaw(anatomy: Anatomy, figure: Figure) -> Anatomy:
    """Return the anatomy with a jaw under its head, if it has none and a pose drops the chin.

    Without one, the last bones of the neck would open the mouth, and the head be only the snout.
    """
    if any(part.kind == "jaw" for part in anatomy.parts):
        return anatomy
    curves, solid, rest = anatomy.curves, figure.solid, figure.mesh.points
    spine = anatomy.parts[0].nodes[::-1]
    along = arc_lengths(curves.points[spine])
    nodes = np.concatenate([spine, *(part.nodes for part in anatomy.parts[1:])])
    owners = nodes[solid.nearest(curves.points[nodes])[solid.cells_at(rest)]]
    place_of = np.full(len(curves.points), len(spine))
    place_of[spine] = np.arange(len(spine))
    # A jaw that was traced, but taken for something else, counts as the skin where it hangs.
    odd = [p for p in anatomy.parts if p.kind in ("fin", "extra") and curves.centred[p.nodes[-1]]]
    for part in odd:
        place_of[part.nodes] = place_of[part.base]
    places = place_of[owners]
    near = np.flatnonzero(places < np.searchsorted(along, _LONGEST_HEAD))
    if len(near) == 0 or not curves.centred[spine[0]]:
        return anatomy
    points, places = rest[near], places[near]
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
        return anatomy
    if traced := next((p for p in odd if owners[near[chin]] in p.nodes), None):
        parts = [replace(part, kind="jaw") if part is traced else part for part in anatomy.parts]
        return replace(anatomy, parts=parts)
    opened, tip = is_low & (strays > strays[chin] / 2), points[chin] * (0, 1, 1)
    hinge = solid.centres[solid.cells_at(_hinge(points[opened], poses[:, opened], back)[None])[0]]
    if np.linalg.norm(tip - hinge) < SHORTEST:
        return anatomy
    row = np.linspace(hinge * (0, 1, 1), tip, 4 + int(np.linalg.norm(tip - hinge) / solid.cell))
    base = int(spine[np.linalg.norm(curves.points[spine] - hinge, axis=1).argmin()])
    own = np.arange(len(row))
    longer = curves.with_row(base, row, solid.depths[solid.cells_at(row)], own)
    jaw = Part("jaw", len(curves.points) + own, base, len(anatomy.parts), fewest=0)
    return replace(anatomy, curves=longer, parts=[*anatomy.parts, jaw])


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
