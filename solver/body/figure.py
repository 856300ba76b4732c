"""A creature's mesh and examples, stood upright and turned so that its mirror plane is x = 0."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from ..checks import diagonal_of, to_unit_box
from ..direction import Direction
from ..examples import Examples
from ..mesh.constraints import Constraints, constrain
from ..mesh.graph import tie_breakers
from ..mesh.prepared import PreparedMesh
from ..mesh.rotations import fit_rigid
from ..mesh.symmetry import choose_mirror
from ..mesh.typed import query_tree
from ..objective import site_shares
from ..skinning.levels import Level, build_levels, choose_examples
from ..threads import each, together
from ..typedefs import Floats
from .solid import Solid

MIRROR = np.array([-1.0, 1.0, 1.0])  # Multiplying a point by it gives its mirror image.
_SAMPLES = 400
_TURNS = 60  # Vertical planes to try: three degrees apart, which a second pass refines.
_UNMATCHED = 0.04  # of the diagonal. A point whose image is further from the mesh has no twin.
_TIE = 1.3  # The guessed plane stands unless another matches the two sides this much better.
_COARSE_BONES = 25  # The levels' measure of how coarse the coarsest may be.


@dataclass(frozen=True)
class Figure:
    """A mesh of unit size with Z up and X across it. It may face either way along Y."""

    mesh: PreparedMesh
    constraints: Constraints
    examples: Examples  # A few that stand for all, in this space and without their root motion.
    levels: list[Level]  # from coarse to fine
    solid: Solid
    to_caller: Floats  # (4, 4) a similarity, from this space to the caller's

    def placed(self, points: Floats) -> Floats:
        """Convert points (..., 3) from this space to the caller's."""
        return points @ self.to_caller[:3, :3].T + self.to_caller[:3, 3]

    def taken(self, points: Floats) -> Floats:
        """Convert points (..., 3) from the caller's space to this one."""
        inverse: Floats = np.linalg.inv(self.to_caller)
        return points @ inverse[:3, :3].T + inverse[:3, 3]

    @property
    def turn(self) -> Floats:
        """Return the rotation (3, 3) from this space to the caller's."""
        return self.to_caller[:3, :3] / np.linalg.norm(self.to_caller[:3, 0])


def find_plane(mesh: PreparedMesh, left: Floats, up: Floats) -> tuple[Floats, Floats]:
    """Return the normal (3,) of the plane that best mirrors the mesh, and a point (3,) in it.

    The plane is upright, or nearly so. The point is in the caller's units, and `left` breaks ties.
    """
    points, ahead = mesh.points, np.cross(left, up)
    tree, centre = KDTree(points, balanced_tree=False), mesh.mass @ points
    samples = points[np.argsort(tie_breakers(len(points)))[:_SAMPLES]] - centre

    def normal_at(angle: float) -> Floats:
        return np.cos(angle) * left + np.sin(angle) * ahead

    def gap(angle: float, offset: float = 0.0) -> float:
        normal = normal_at(angle)
        images = samples - 2 * np.outer(samples @ normal - offset, normal)
        return float(query_tree(tree, images + centre, eps=0.5)[0].clip(max=_UNMATCHED).mean())

    def best_of(angles: Floats) -> float:
        return float(angles[np.argmin(each(gap, angles))])

    best = best_of(np.linspace(-np.pi / 2, np.pi / 2, _TURNS + 1))
    best = best_of(best + np.linspace(-1, 1, 21) * np.pi / _TURNS)
    # A sword in one hand pulls the centre off the plane.
    offsets = sorted(np.linspace(-1, 1, 25) * _UNMATCHED, key=abs)
    guessed, found = each(lambda a: min((gap(a, by), abs(by), a, by) for by in offsets), (0, best))
    *_, angle, offset = guessed if guessed[0] <= _TIE * found[0] + 1e-9 else found
    normal = normal_at(angle)
    centre = centre + offset * normal
    mirror = choose_mirror(mesh, np.ones(len(points)), "on", normal)
    if mirror and abs(mirror.normal @ normal) > 0.9:
        normal, centre = mirror.normal, mirror.offset * mirror.normal
    return normal, diagonal_of(mesh.rest) * (centre - to_unit_box(np.zeros(3), mesh.rest))


def stand_up(
    mesh: PreparedMesh,
    examples: Examples,
    plane: tuple[Floats, Floats],
    up: Floats,
    symmetric: bool,
) -> Figure:
    """Build the figure of a mesh, given its `find_plane`. It has a mirror only if `symmetric`."""
    left, centre = plane
    back = np.cross(up, left) / np.linalg.norm(np.cross(up, left))
    turn = np.column_stack([left, back, np.cross(left, back)])
    rest = (mesh.rest - centre) @ turn
    size, middle = diagonal_of(rest), (rest.min(axis=0) + rest.max(axis=0)) / 2 * (0, 1, 1)
    rest = (rest - middle) / size
    to_caller = np.eye(4)
    to_caller[:3] = np.column_stack([size * turn, centre + turn @ middle])

    chosen, shares = choose_examples(mesh, examples)
    poses = np.empty((len(chosen), *rest.shape), dtype=np.float32)
    for row, index in enumerate(chosen):
        pose = examples.position(index) / size
        rotation, shift = fit_rigid(rest, pose)
        poses[row] = (pose - shift) @ rotation
    mesh, few = replace(mesh, rest=rest, points=rest[mesh.vertices]), Examples(rest, poses, shares)

    (constraints, levels), solid = together(
        lambda: _levels_of(mesh, few, symmetric), lambda: Solid(mesh, poses[:, mesh.vertices])
    )
    return Figure(mesh, constraints, few, levels, solid, to_caller)


def _levels_of(
    mesh: PreparedMesh, few: Examples, symmetric: bool
) -> tuple[Constraints, list[Level]]:
    """Return an upright mesh's constraints, and its levels for the examples."""
    rest, chosen = mesh.rest, (np.arange(len(few)), few.weights)
    # Every site counts as moving, so that the mesh alone decides on the mirror.
    moving = np.ones(len(mesh.points))
    direction = Direction(symmetry="on" if symmetric else "off", left=np.eye(3)[0])
    constraints = constrain(mesh, direction.checked(len(rest)), moving)
    if constraints.mirror and constraints.mirror.normal[0] < 0.999:  # That is another plane.
        constraints = constrain(mesh, Direction().checked(len(rest)), moving)
    # By vertices alone, a detailed muzzle or hand would outbid the trunk for bones.
    constraints = replace(constraints, importance=site_shares(mesh))
    return constraints, build_levels(mesh, constraints, few, chosen, _COARSE_BONES)
