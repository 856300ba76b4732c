"""The paper's Eq. 3 for one mesh, its examples and its constraints.

This holds all that no handle count changes. Each factor is made on first use, and kept.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np
from scipy.sparse import csgraph

from ..backend import Backend
from ..direction import CheckedDirection
from ..errors import InputError
from ..examples import Examples
from ..mesh.constraints import Constraints, constrain
from ..mesh.graph import distinct_edges, length_graph, nearest_source, rank_in_group, tie_breakers
from ..mesh.green import Green
from ..mesh.prepared import PreparedMesh
from ..mesh.sampling import farthest_points
from ..mesh.surface import surface_green
from ..mesh.visibility import moving_unseen, ties_to_visible, visible_sites
from ..mesh.volume import volume_green
from ..mesh.voxels import voxelize
from ..objective import MotionStats, site_shares, unmoved_sites
from ..threads import Later
from ..typedefs import Floats, Indices, Mask
from .candidates import CandidateMaker, Candidates, split_goal
from .reduction import REFERENCE_COUNT, Goal
from .sample import Sample, spread_candidates

TRIAL_VOLUME, _PROXY_SURFACE = "trial volume", "proxy's surface"
# The polish tries these of each handle's nearest sites: its ring, and a few further out.
_POLISH_RANKS = (1, 2, 3, 4, 5, 6, 12, 19, 28, 40)
# With the rest held, a handle goes only where some example moves this much of its peak. Not tuned.
_PROMINENT = 0.25
# A hidden site may have a handle if it travels this many times as far as any in sight. On three
# faces, tongue keys passed 100 and jaw and speech keys stayed under 2. Where every key must count,
# the margin is narrow, for a tongue key that also opens the mouth.
_OWN_MOTION, _RIGGERS_OWN_MOTION = 10, 3
MOST_EXCHANGED = 128  # handles. Each sample site keeps a K x K matrix: 100 MB in all.
_FLAT = 1e-3  # The thickness, relative to the width, below which a mesh has no volume.
_ROUNDING = 1e-14  # A mean squared motion below this is float32's rounding, not a deformation.


@dataclass(frozen=True)
class Effort:
    """How hard the solver works. The defaults trade time against fit on the benchmarks' meshes."""

    proxy_sites: int = 30_000  # Larger meshes are searched on a proxy.
    voxel_nodes: int = 12_000
    # On ten real meshes, Auto's trial came out about the same on this grid as on the full one.
    trial_voxel_nodes: int = 3000
    motion_rank: int = 192
    trial_candidates: int = 160
    restart_candidates: int = 600
    candidates: int = 1000
    restarts: int = 20


@dataclass(frozen=True)
class CompressedExamples:
    """The examples' displacements on a proxy, reduced to r columns with the same products."""

    proxy: PreparedMesh
    motion: Floats  # (n, r)
    deforms: bool

    @classmethod
    def of(
        cls, proxy: PreparedMesh, examples: Examples, rank: int, backend: Backend
    ) -> CompressedExamples:
        motion = examples.compress(proxy.vertices, rank, backend)
        return cls(
            proxy, motion, bool(motion.var(axis=0).sum() > _ROUNDING * examples.weights.sum())
        )


class Problem:
    """A mesh, its examples and its direction, prepared for placing any number of handles.

    It takes over the factors and the rays of an `earlier` problem on this mesh, where it can.
    `mesh` is the `whole` mesh less what lies deep in its unmoved part. The examples' stream is not
    kept, because its file may go before the problem does. Spare cores start on the factors
    that a search in the `domain` will need, if one is given.
    """

    def __init__(
        self,
        whole: PreparedMesh,
        stream: Examples,
        direction: CheckedDirection,
        effort: Effort,
        backend: Backend,
        earlier: Problem | None = None,
        domain: str | None = None,
    ) -> None:
        self.whole, self.direction, self.effort = whole, direction, effort
        even = direction.even_examples
        if earlier and earlier.direction.even_examples != even:
            earlier = None
        self._stats: MotionStats | None = earlier._stats if earlier else None
        if even or direction.hold_unmoved or direction.symmetry != "off":
            self._stats = self.motion_stats(stream)
        self.too_small = self._stats.too_small if self._stats else np.zeros(len(stream), bool)
        given = self._constrained()
        self.unmoved = given.still[:0]  # Sites of the whole mesh that the rigger did not mark.
        if direction.hold_unmoved:
            self.unmoved = unmoved_sites(whole, self.motion_stats(stream), given)
        if earlier and not np.array_equal(earlier.unmoved, self.unmoved):
            earlier = None
        self.mesh: PreparedMesh = earlier.mesh if earlier else self._cropped()
        self.proxy: PreparedMesh = earlier.proxy if earlier else self._coarsened()
        proxy = self.proxy
        self.directed = np.unique(self.mesh.site_of[whole.vertices[given.fixed]])
        given = given.holding(self.unmoved)
        self.constraints = given if self.mesh is whole else given.on_proxy(whole, self.mesh)
        self.on_proxy = self.constraints.on_proxy(self.mesh, proxy)
        # Handles that are in every set.
        self.locked = np.unique(
            np.hstack([self.on_proxy.pinned, *self.on_proxy.frames(proxy.points)])
        )
        self.ties: Indices = np.zeros((0, 2), dtype=np.int64)  # from hidden sites to visible ones
        self._sight: tuple[Mask, Mask] | None = None
        if earlier and np.array_equal(earlier.on_proxy.sides, self.on_proxy.sides):
            self._sight = earlier._sight
        self._limit_candidates(stream)

        self._greens = self._energies()
        fits = earlier and earlier.constraints.fixes_same(self.constraints)
        if earlier and fits and np.array_equal(earlier.ties, self.ties):
            self._greens = earlier._greens
        if domain == "surface" or (domain == "auto" and stream.sizes.any()):
            self._greens["surface" if proxy is self.mesh else _PROXY_SURFACE].start()
            if domain == "auto" and self.has_volume:
                self._greens[TRIAL_VOLUME].start()
        self.examples: CompressedExamples = (
            earlier.examples
            if earlier
            else CompressedExamples.of(proxy, self.weighted(stream), effort.motion_rank, backend)
        )
        graph = proxy.graph
        if len(self.ties):  # As edges, they put the chin among the handles nearest the teeth.
            graph = length_graph(proxy.points, distinct_edges(np.vstack([proxy.edges, self.ties])))
        self._distances_from = lru_cache(MOST_EXCHANGED)(
            lambda site: csgraph.dijkstra(graph, indices=site).astype(np.float32)
        )
        self._even = self._spread = self.locked[:0]
        self._makers: dict[tuple[str, Backend], CandidateMaker] = {}
        self._candidates: dict[tuple[str, int], Candidates] = {}

    def motion_stats(self, stream: Examples) -> MotionStats:
        """Return the statistics of how the examples move the whole mesh."""
        self._stats = self._stats or MotionStats.of(
            self.whole, stream, self.direction.even_examples
        )
        return self._stats

    def weighted(self, stream: Examples) -> Examples:
        """Return the examples, each weighted as the objective says."""
        return stream.reweighted(self._stats.weights) if self._stats else stream

    def _constrained(self) -> Constraints:
        """Resolve the direction on the whole mesh, and pin each pin's mirror image too."""
        whole = self.whole
        motion_size = self._stats.motion_size if self._stats else np.zeros(len(whole.points))
        given = constrain(whole, self.direction, motion_size)
        if self.direction.even_examples:
            painted: Floats = given.importance / np.bincount(whole.site_of)
            given = replace(given, importance=painted * site_shares(whole) * len(painted))
        taken = np.concatenate([given.pinned, given.fixed])
        return given.pinning(np.setdiff1d(given.images[given.pinned], taken))

    def _cropped(self) -> PreparedMesh:
        whole = self.whole
        if len(self.unmoved) == 0 or whole.is_sampled:
            return whole
        return whole.cropped(~np.isin(np.arange(len(whole.points)), self.unmoved))

    def _coarsened(self) -> PreparedMesh:
        return self.mesh if self.mesh.is_sampled else self.mesh.coarsened(self.effort.proxy_sites)

    def _energies(self) -> dict[str, Later[Green]]:
        """Return every energy that a solve may ask for, yet to be factored."""
        mesh, constraints, nodes = self.mesh, self.constraints, self.effort.voxel_nodes

        def in_volume(most_nodes: int) -> Green:
            return volume_green(voxelize(mesh, most_nodes), constraints)

        return {
            "surface": Later(partial(surface_green, mesh, constraints, self.mesh_sites(self.ties))),
            _PROXY_SURFACE: Later(partial(surface_green, self.proxy, self.on_proxy, self.ties)),
            "volume": Later(partial(in_volume, nodes)),
            TRIAL_VOLUME: Later(partial(in_volume, min(nodes, self.effort.trial_voxel_nodes))),
        }

    def _limit_candidates(self, stream: Examples) -> None:
        """Narrow down the proxy's sites that may get a handle.

        With a mirror, a site on the left stands for its pair. Hidden sites get ties instead.
        """
        free, images = self.constraints.allowed, self.constraints.images
        usable = free & free[images] & (images[images] == np.arange(len(images)))
        is_left = self.on_proxy.sides >= 0
        allowed = self.on_proxy.allowed & is_left & usable[self.mesh.sites_at(self.proxy)]
        self.out_of_sight = np.zeros(len(allowed), dtype=bool)
        if self.direction.visible:
            seen, alone = self._sight = self._sight or self._look(stream)
            if (allowed & seen).any():
                self.out_of_sight = ~(seen | alone)
                allowed &= seen | alone
                ties = ties_to_visible(self.proxy, is_left & self.out_of_sight, is_left & seen)
                self.ties = distinct_edges(np.concatenate([ties, self.on_proxy.images[ties]]))
        if not allowed.any() and len(self.locked) == 0:
            raise InputError("No vertex is left where a handle may go: leave some vertices free")
        self.on_proxy = replace(self.on_proxy, allowed=allowed)

    def _look(self, stream: Examples) -> tuple[Mask, Mask]:
        """Return masks (n,) of the proxy's sites in sight, and of hidden ones that move alone."""
        proxy, images, is_left = self.proxy, self.on_proxy.images, self.on_proxy.sides >= 0
        seen = is_left.copy()
        seen[is_left] = visible_sites(self.whole, proxy.points[is_left])
        seen[~is_left] = seen[images[~is_left]]
        ratio = _RIGGERS_OWN_MOTION if self.direction.even_examples else _OWN_MOTION
        alone = moving_unseen(proxy, stream, (stream.weights > 0) & ~self.too_small, seen, ratio)
        return seen, alone | alone[images]

    @cached_property
    def has_volume(self) -> bool:
        """Return whether the mesh has faces, and is not flat."""
        points = self.proxy.points
        extents = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
        return bool(extents[-1] > _FLAT * extents[0]) and len(self.mesh.faces) > 0

    @cached_property
    def goals(self) -> list[Goal]:
        """Return the motion that the search tries to rebuild, as one goal or two parities."""
        motion = self.examples.motion
        if not self.examples.deforms:
            # Random smooth waves stand in for examples. They move every part of the mesh alike, so
            # the search spreads handles evenly, and still respects pins and the mirror.
            rng = np.random.default_rng(0)
            frequencies, phases = rng.normal(scale=4, size=(3, 64)), rng.uniform(0, 7, 64)
            motion = np.sin(self.proxy.points @ frequencies + phases)
        return split_goal(motion, self.on_proxy, self.locked)

    @cached_property
    def sample(self) -> Sample:
        """Return the sites on which the rigger's objective is searched."""
        assert self._stats is not None
        sites, wanted = self.whole.sites_at(self.proxy), self.on_proxy.allowed
        prominent = wanted & (self._stats.prominence[sites] >= _PROMINENT)
        if len(self.unmoved) and np.count_nonzero(prominent) >= MOST_EXCHANGED:
            wanted = prominent
        idle = self._stats.idle[sites]
        return Sample(self.proxy, self.examples.motion, self.on_proxy, self.ties, wanted, idle)

    def nearby_sites(self, handles: Indices, allowed: Mask) -> Indices:
        """Return a few `allowed` sites (n,) of the proxy around each handle, and on its side."""
        sides = self.on_proxy.sides
        distances, owners = nearest_source(self.proxy.graph, handles)
        sites = np.flatnonzero(allowed & (sides == sides[handles[owners]]))
        ranks = rank_in_group(
            owners[sites], distances[sites] * (1 + 1e-3 * tie_breakers(len(sites)))
        )
        return sites[np.isin(ranks, _POLISH_RANKS)]

    def geodesics(self, mesh: PreparedMesh, sites: Indices) -> Floats:
        """Return the distances (n, S) on the mesh or its proxy from some of its sites (S,).

        They are found on the proxy, because Dijkstra keeps the GIL and every other core waiting.
        """
        on_proxy = self.proxy.site_of[mesh.vertices[sites]].tolist()
        distances = np.array([self._distances_from(site) for site in on_proxy]).T
        return mesh.interpolated(self.proxy, distances)

    def mesh_sites(self, proxy_sites: Indices) -> Indices:
        """Return the mesh's sites at some of the proxy's."""
        return self.mesh.site_of[self.proxy.vertices[proxy_sites]]

    def partners(self, handles: Indices) -> Indices | None:
        """Return each handle's mirror image (K,), as a place among the mesh's sites `handles` (K,).

        Return None unless the weights are fitted to both sides at once.
        """
        mirror, meets = self.constraints.mirror, self.constraints.images[handles, None] == handles
        fits_both = self.direction.even_examples and mirror and mirror.exact
        return meets.argmax(axis=1) if fits_both and meets.any(axis=1).all() else None

    def room(self, sites: Indices) -> int:
        """Return how many handles some of the proxy's sites stand for, with their images."""
        return len(sites) + int(np.count_nonzero(self.on_proxy.sides[sites]))

    def even_sites(self, count: int) -> Indices:
        """Return geodesic farthest points (count,) among the proxy's sites that are not fixed."""
        even, proxy = self._even, self.proxy  # Another thread may be asking for another count.
        if len(even) < count:
            free = ~np.isin(np.arange(len(proxy.points)), self.on_proxy.fixed)
            even = self._even = farthest_points(proxy.graph, proxy.points, max(count, 32), free)
        return even[:count]

    def spread_sites(self, count: int) -> Indices:
        """Return sites (count,) spread in position and motion: denser where more happens."""
        proxy, allowed, sides = self.proxy, self.on_proxy.allowed, self.on_proxy.sides
        if len(self._spread) < min(count, np.count_nonzero(allowed)):
            graph, features = proxy.motion_graph(), np.column_stack([proxy.points, proxy.motion])
            most = max(count, self._sites_for(self.effort.candidates))
            centred = max(most, self.effort.candidates) // 8
            self._spread = spread_candidates(graph, features, allowed, sides, most, centred)
        return self._spread[:count]

    def green(self, domain: str) -> Green:
        """Return the energy of Eq. 1 on the whole mesh, for "surface", "volume" or TRIAL_VOLUME."""
        return self._greens[domain].result()

    def start_on(self, domain: str) -> None:
        """Have a spare core factor the domain's energy on the whole mesh."""
        self._greens[domain].start()

    def proxy_green(self, domain: str) -> Green:
        """Return the energy as the search sees it.

        A grid is as coarse for any mesh, so the mesh and its proxy share one.
        """
        if self.proxy is self.mesh:
            return self.green(domain)
        if domain != "surface":
            return self.green(domain).seen_at(self.mesh.sites_at(self.proxy))
        return self._greens[_PROXY_SURFACE].result()

    def candidates_at(self, domain: str, sites: Indices, backend: Backend) -> Candidates:
        """Return candidates at any of the proxy's sites (C,)."""
        if (domain, backend) not in self._makers:
            green, spread = self.proxy_green(domain), self.spread_sites(REFERENCE_COUNT)
            self._makers[domain, backend] = CandidateMaker(
                green, spread, self.goals, self.on_proxy, self.locked, backend
            )
        return self._makers[domain, backend].at(sites)

    def candidates(self, domain: str, size: int, backend: Backend) -> Candidates:
        """Return the first `size` well-spread candidates; a pair counts as two."""
        if (domain, size) not in self._candidates:
            sites = self.spread_sites(self._sites_for(size))
            self._candidates[domain, size] = self.candidates_at(domain, sites, backend).distinct()
        return self._candidates[domain, size]

    def _sites_for(self, size: int) -> int:
        return size * 3 // 5 if self.constraints.mirror else size
