"""The paper's Eq. 3 for one mesh, its examples and its constraints.

This holds all that no handle count changes. Each factor is made on first use, and kept.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..backend import Backend
from ..direction import CheckedDirection
from ..errors import InputError
from ..examples import Examples
from ..mesh.constraints import constrain
from ..mesh.graph import distinct_edges
from ..mesh.green import Green
from ..mesh.prepared import PreparedMesh
from ..mesh.sampling import farthest_points
from ..mesh.surface import surface_green
from ..mesh.visibility import ties_to_visible, visible_sites
from ..mesh.volume import volume_green
from ..mesh.voxels import voxelize
from ..typedefs import Floats, Indices, Mask
from .candidates import CandidateMaker, Candidates, split_goal
from .reduction import REFERENCE_COUNT, Goal

TRIAL_VOLUME = "trial volume"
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
    """It takes over the factors and the rays of an `earlier` problem on this mesh, where it can."""

    def __init__(
        self,
        mesh: PreparedMesh,
        examples: CompressedExamples,
        direction: CheckedDirection,
        effort: Effort,
        earlier: Problem | None = None,
    ) -> None:
        self.mesh, self.examples, self.direction, self.effort = mesh, examples, direction, effort
        self.proxy = proxy = examples.proxy
        motion_size = np.linalg.norm(examples.motion, axis=1)[proxy.sites_at(mesh)]
        given = constrain(mesh, direction, motion_size)
        taken = np.concatenate([given.pinned, given.fixed])
        self.constraints = given.pinning(np.setdiff1d(given.images[given.pinned], taken))
        self.on_proxy = self.constraints.on_proxy(mesh, proxy)
        # Handles that are in every set.
        self.locked = np.unique(
            np.hstack([self.on_proxy.pinned, *self.on_proxy.frames(proxy.points)])
        )
        self.ties: Indices = np.zeros((0, 2), dtype=np.int64)  # from hidden sites to visible ones
        self._seen: Mask | None = None
        if earlier and np.array_equal(earlier.on_proxy.sides, self.on_proxy.sides):
            self._seen = earlier._seen
        self._limit_candidates()

        self._greens: dict[str, Green] = {}
        fits = earlier and earlier.constraints.fixes_same(given)
        if earlier and fits and np.array_equal(earlier.ties, self.ties):
            self._greens = earlier._greens
        self._even = self._spread = self.locked[:0]
        self._makers: dict[tuple[str, Backend], CandidateMaker] = {}
        self._candidates: dict[tuple[str, int], Candidates] = {}

    def _limit_candidates(self) -> None:
        """With a mirror, a site on the left stands for its pair. Hidden sites get ties instead."""
        free, images = self.constraints.allowed, self.constraints.images
        usable = free & free[images] & (images[images] == np.arange(len(images)))
        is_left = self.on_proxy.sides >= 0
        allowed = self.on_proxy.allowed & is_left & usable[self.mesh.sites_at(self.proxy)]
        if self.direction.visible:
            if self._seen is None:
                self._seen = is_left.copy()
                self._seen[is_left] = visible_sites(self.mesh, self.proxy.points[is_left])
            if (allowed & self._seen).any():
                allowed &= self._seen
                ties = ties_to_visible(self.proxy, is_left & ~self._seen, self._seen)
                self.ties = distinct_edges(np.concatenate([ties, self.on_proxy.images[ties]]))
        if not allowed.any() and len(self.locked) == 0:
            raise InputError("No vertex is left where a handle may go")
        self.on_proxy = replace(self.on_proxy, allowed=allowed)

    @cached_property
    def goals(self) -> list[Goal]:
        """What the search tries to rebuild."""
        motion = self.examples.motion
        if not self.examples.deforms:
            # Random smooth waves stand in for examples. They move every part of the mesh alike, so
            # the search spreads handles evenly, and still respects pins and the mirror.
            rng = np.random.default_rng(0)
            frequencies, phases = rng.normal(scale=4, size=(3, 64)), rng.uniform(0, 7, 64)
            motion = np.sin(self.proxy.points @ frequencies + phases)
        return split_goal(motion, self.on_proxy, self.locked)

    def mesh_sites(self, proxy_sites: Indices) -> Indices:
        """The mesh's sites at some of the proxy's."""
        return self.mesh.site_of[self.proxy.vertices[proxy_sites]]

    def even_sites(self, count: int) -> Indices:
        """Geodesic farthest points (count,) among the proxy's sites that are not fixed."""
        if len(self._even) < count:
            proxy = self.proxy
            free = ~np.isin(np.arange(len(proxy.points)), self.on_proxy.fixed)
            self._even = farthest_points(proxy.graph, proxy.points, max(count, 32), free)
        return self._even[:count]

    def spread_sites(self, count: int) -> Indices:
        """Farthest points (count,) in position and motion together: denser where more happens."""
        proxy, allowed, sides = self.proxy, self.on_proxy.allowed, self.on_proxy.sides
        if len(self._spread) < min(count, np.count_nonzero(allowed)):
            graph, features = proxy.motion_graph(), np.column_stack([proxy.points, proxy.motion])
            most = max(count, self._sites_for(self.effort.candidates))
            pairs = farthest_points(graph, features, most, allowed & (sides > 0))
            centred = max(most, self.effort.candidates) // 8 if len(pairs) else most
            singles = farthest_points(graph, features, centred, allowed & (sides == 0))
            # A centre line is too thin to get its share by chance: it gets every eighth place.
            turns = np.concatenate([np.arange(len(pairs)), 7 * np.arange(len(singles))])
            self._spread = np.concatenate([pairs, singles])[turns.argsort(kind="stable")]
        return self._spread[:count]

    def green(self, domain: str) -> Green:
        """The energy of Eq. 1 on the whole mesh, for "surface", "volume" or TRIAL_VOLUME."""
        if domain in self._greens:
            return self._greens[domain]
        mesh, constraints, nodes = self.mesh, self.constraints, self.effort.voxel_nodes
        if domain == "surface":
            self._greens[domain] = surface_green(mesh, constraints, self.mesh_sites(self.ties))
        else:
            nodes = min(nodes, self.effort.trial_voxel_nodes) if domain == TRIAL_VOLUME else nodes
            self._greens[domain] = volume_green(voxelize(mesh, nodes), constraints)
        return self._greens[domain]

    def proxy_green(self, domain: str) -> Green:
        """The energy as the search sees it. A grid is as coarse for any mesh, so it is shared."""
        if self.proxy is self.mesh:
            return self.green(domain)
        if domain != "surface":
            return self.green(domain).seen_at(self.mesh.sites_at(self.proxy))
        if "proxy" not in self._greens:
            self._greens["proxy"] = surface_green(self.proxy, self.on_proxy, self.ties)
        return self._greens["proxy"]

    def candidates_at(self, domain: str, sites: Indices, backend: Backend) -> Candidates:
        """Any of the proxy's sites as candidates."""
        if (domain, backend) not in self._makers:
            green, spread = self.proxy_green(domain), self.spread_sites(REFERENCE_COUNT)
            self._makers[domain, backend] = CandidateMaker(
                green, spread, self.goals, self.on_proxy, self.locked, backend
            )
        return self._makers[domain, backend].at(sites)

    def candidates(self, domain: str, size: int, backend: Backend) -> Candidates:
        """The first `size` well-spread candidates; a pair counts as two."""
        if (domain, size) not in self._candidates:
            sites = self.spread_sites(self._sites_for(size))
            self._candidates[domain, size] = self.candidates_at(domain, sites, backend).distinct()
        return self._candidates[domain, size]

    def _sites_for(self, size: int) -> int:
        return size * 3 // 5 if self.constraints.mirror else size
