"""All that a search needs and that no handle count changes, made on demand and kept."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..backend import Backend
from ..direction import CheckedDirection
from ..examples import Examples
from ..mesh.cleaning import clean_mesh
from ..mesh.green import Green
from ..mesh.sampling import farthest_points
from ..mesh.shape import Shape, coarsen, motion_graph
from ..mesh.surface import surface_green
from ..mesh.volume import volume_green
from ..mesh.voxels import voxelize
from ..typedefs import Floats, Indices
from .choices import ChoiceMaker, Choices, split_goal
from .guide import Guide, Scope, make_guide, make_scope
from .reduction import REFERENCE_COUNT, Goal

TRIAL_VOLUME = "trial volume"
_STILL = 1e-14  # The mean squared motion below which the examples say nothing.


@dataclass(frozen=True)
class Effort:
    """How hard the solver works. The defaults suit every mesh measured."""

    proxy_nodes: int = 30_000  # Larger meshes are searched on a proxy.
    voxel_nodes: int = 12_000
    # On ten real meshes, Auto's trial came out about the same on this grid as on the full one.
    trial_voxel_nodes: int = 3000
    motion_rank: int = 192
    trial_candidates: int = 160
    restart_candidates: int = 600
    candidates: int = 1000
    restarts: int = 20


@dataclass(frozen=True)
class Subject:
    """A mesh and its examples, cleaned and compressed."""

    shape: Shape
    coarse: Shape | None  # The proxy of a large shape.
    moving: bool  # Whether any example deforms it.
    motion: Floats  # (proxy nodes, r) the compressed examples, or else smooth stand-ins
    motion_size: Floats  # (n,) how far each of the shape's nodes moves

    @property
    def proxy(self) -> Shape:
        """The shape that is searched."""
        return self.coarse or self.shape


@dataclass
class Problem:
    """A subject under one direction."""

    effort: Effort
    subject: Subject
    direction: str  # its fingerprint
    guide: Guide
    scope: Scope
    greens: dict[str, Green] = field(default_factory=dict)
    spread: dict[str, Indices] = field(default_factory=dict)
    makers: dict[tuple[str, Backend], ChoiceMaker] = field(default_factory=dict)
    pools: dict[str, Choices] = field(default_factory=dict)

    @property
    def shape(self) -> Shape:
        """The shape that gets the weights."""
        return self.subject.shape

    @property
    def proxy(self) -> Shape:
        """The shape that is searched."""
        return self.subject.proxy

    @cached_property
    def goals(self) -> list[Goal]:
        """What the search tries to rebuild."""
        return split_goal(self.subject.motion, self.scope, self.guide.mirror)

    def shape_nodes(self, proxy_nodes: Indices) -> Indices:
        """The shape's nodes at some of the proxy's."""
        return self.shape.node_of[self.proxy.vertices[proxy_nodes]]

    def even_nodes(self, count: int) -> Indices:
        """Geodesic farthest points (count,) among the proxy's nodes that are not held."""
        if len(self.spread.get("even", ())) < count:
            proxy = self.proxy
            free = ~np.isin(np.arange(len(proxy.points)), self.scope.holds.nodes)
            self.spread["even"] = farthest_points(proxy.graph, proxy.points, max(count, 32), free)
        return self.spread.get("even", self.scope.locked)[:count]

    def candidates(self, count: int) -> Indices:
        """Farthest points (count,) in position and motion together: denser where more happens."""
        proxy, scope = self.proxy, self.scope
        if len(self.spread.get("candidates", ())) < min(count, np.count_nonzero(scope.allowed)):
            features = np.column_stack([proxy.points, proxy.motion])
            graph = motion_graph(proxy)
            most = max(count, self._candidates_among(self.effort.candidates))
            pairs = farthest_points(graph, features, most, scope.allowed & (scope.sides > 0))
            singles = farthest_points(
                graph,
                features,
                max(most, self.effort.candidates) // 8 if len(pairs) else most,
                scope.allowed & (scope.sides == 0),
            )
            # A centre line is too thin to get its share by chance: it gets every eighth place.
            turns = np.concatenate([np.arange(len(pairs)), 7 * np.arange(len(singles))])
            self.spread["candidates"] = np.concatenate([pairs, singles])[
                turns.argsort(kind="stable")
            ]
        return self.spread.get("candidates", scope.locked[:0])[:count]

    def green(self, domain: str) -> Green:
        """The energy of "surface", "volume" or TRIAL_VOLUME on the whole shape."""
        if domain in self.greens:
            return self.greens[domain]
        shape, holds, nodes = self.shape, self.guide.holds, self.effort.voxel_nodes
        if domain == "surface":
            self.greens[domain] = surface_green(shape, holds, self.shape_nodes(self.scope.ties))
        else:
            nodes = min(nodes, self.effort.trial_voxel_nodes) if domain == TRIAL_VOLUME else nodes
            self.greens[domain] = volume_green(voxelize(shape, nodes), holds)
        return self.greens[domain]

    def choices_of(self, domain: str, nodes: Indices, backend: Backend) -> Choices:
        """The choices among any of the proxy's nodes."""
        if (domain, backend) not in self.makers:
            green, spread = self.proxy_green(domain), self.candidates(REFERENCE_COUNT)
            self.makers[domain, backend] = ChoiceMaker(
                green, spread, self.goals, self.scope, self.guide.mirror, backend
            )
        return self.makers[domain, backend].among(nodes)

    def choices(self, domain: str, size: int, backend: Backend) -> Choices:
        """The choices among the first `size` candidates; a pair counts as two."""
        key = f"{domain} {size}"
        if key not in self.pools:
            nodes = self.candidates(self._candidates_among(size))
            self.pools[key] = self.choices_of(domain, nodes, backend).distinct()
        return self.pools[key]

    def _candidates_among(self, size: int) -> int:
        return size * 3 // 5 if self.guide.mirror else size

    def proxy_green(self, domain: str) -> Green:
        """The energy as the search sees it. A grid is as coarse for any mesh, so it is shared."""
        if self.proxy is self.shape:
            return self.green(domain)
        if domain != "surface":
            return self.green(domain).seen_at(self.shape.node_of[self.proxy.vertices])
        if "coarse surface" not in self.greens:
            self.greens["coarse surface"] = surface_green(
                self.proxy, self.scope.holds, self.scope.ties
            )
        return self.greens["coarse surface"]


def read_subject(
    rest: Floats,
    faces: Indices,
    edges: Indices,
    examples: Examples,
    effort: Effort,
    backend: Backend,
) -> Subject:
    """Clean the mesh (N, 3), (F, 3), (E, 2), and compress its examples on the proxy."""
    shape = clean_mesh(rest, faces, edges, examples.sketch())
    proxy = coarsen(shape, effort.proxy_nodes)
    motion = examples.compress(proxy.vertices, effort.motion_rank, backend)
    motion_size = np.linalg.norm(motion, axis=1)[proxy.node_of[shape.vertices]]
    moving = bool(motion.var(axis=0).sum() > _STILL * examples.weights.sum())
    if not moving:  # Gentle waves favour no part, so pins and mirrors get even company.
        rng = np.random.default_rng(0)
        motion = np.sin(proxy.points @ rng.normal(scale=4, size=(3, 64)) + rng.uniform(0, 7, 64))
    return Subject(shape, None if proxy is shape else proxy, moving, motion, motion_size)


def pose_problem(
    subject: Subject, direction: CheckedDirection, effort: Effort, earlier: Problem | None
) -> Problem:
    """The problem under a direction; it takes over the factors of an `earlier` one where it can."""
    guide = make_guide(subject.shape, subject.motion_size, direction)
    scope = make_scope(
        subject.shape, subject.proxy, guide, direction, earlier.scope if earlier else None
    )
    greens = {}
    if earlier and earlier.guide.holds.same_as(guide.holds):
        greens = earlier.greens if np.array_equal(earlier.scope.ties, scope.ties) else {}
    return Problem(effort, subject, direction.fingerprint(), guide, scope, greens)
