"""All that a search needs and that no handle count changes, made on demand and kept."""

from dataclasses import dataclass, field

import numpy as np

from ..backend import Backend
from ..examples import Examples
from ..mesh.cleaning import clean_mesh
from ..mesh.graph import length_graph
from ..mesh.green import Green
from ..mesh.sampling import farthest_points
from ..mesh.shape import Shape, coarsen
from ..mesh.surface import surface_green
from ..mesh.volume import volume_green
from ..mesh.voxels import voxelize
from ..typedefs import Floats, Indices
from .pool import Pool, build_pool


@dataclass(frozen=True)
class Effort:
    """How hard the solver works. The defaults suit every mesh measured."""

    proxy_nodes: int = 30_000  # Larger meshes are searched on a proxy.
    voxel_nodes: int = 12_000
    motion_rank: int = 192
    trial_candidates: int = 160
    restart_candidates: int = 600
    candidates: int = 1000
    restarts: int = 20


@dataclass
class Problem:
    """A mesh and its examples, prepared. Plain arrays throughout, so that it can be cached."""

    effort: Effort
    shape: Shape
    coarse: Shape | None  # The proxy of a large shape.
    motion: Floats  # (proxy nodes, r) the compressed examples
    spread: dict[str, Indices] = field(default_factory=dict)
    greens: dict[str, Green] = field(default_factory=dict)
    pools: dict[str, Pool] = field(default_factory=dict)

    @property
    def proxy(self) -> Shape:
        """The shape that is searched."""
        return self.coarse or self.shape

    def contents(self) -> list[str]:
        """Names what has been prepared so far."""
        return [*self.greens, *self.pools]

    def shape_nodes(self, proxy_nodes: Indices) -> Indices:
        """The shape's nodes at some of the proxy's."""
        return self.shape.node_of[self.proxy.vertices[proxy_nodes]]

    def even_nodes(self, count: int) -> Indices:
        """Geodesic farthest points of the proxy, (count,)."""
        if len(self.spread.get("even", ())) < count:
            self.spread["even"] = farthest_points(
                self.proxy.graph, self.proxy.points, max(count, 64)
            )
        return self.spread["even"][:count]

    def candidates(self, count: int) -> Indices:
        """Farthest points (count,) in position and motion together: denser where more happens."""
        proxy = self.proxy
        count = min(count, len(proxy.points))
        if len(self.spread.get("candidates", ())) < count:
            features = np.column_stack([proxy.points, proxy.motion])
            graph = length_graph(features, proxy.edges)
            most = max(count, self.effort.candidates)
            self.spread["candidates"] = farthest_points(graph, features, most)
        return self.spread["candidates"][:count]

    def green(self, domain: str) -> Green:
        """The energy of "surface" or "volume" on the whole shape."""
        if domain not in self.greens:
            self.greens[domain] = (
                surface_green(self.shape)
                if domain == "surface"
                else volume_green(voxelize(self.shape, self.effort.voxel_nodes))
            )
        return self.greens[domain]

    def proxy_green(self, domain: str) -> Green:
        """The energy on the proxy. The volume's grid is as coarse for any mesh, and is shared."""
        if self.coarse is None:
            return self.green(domain)
        if domain == "volume":
            return self.green(domain).seen_at(self.shape.node_of[self.coarse.vertices])
        if "coarse surface" not in self.greens:
            self.greens["coarse surface"] = surface_green(self.coarse)
        return self.greens["coarse surface"]

    def pool_of(self, domain: str, nodes: Indices, backend: Backend) -> Pool:
        """The pool of any of the proxy's nodes."""
        return build_pool(self.proxy_green(domain), nodes, self.motion, self.proxy.sizes, backend)

    def pool(self, domain: str, size: int, backend: Backend) -> Pool:
        """The pool of the first `size` candidates."""
        key = f"{domain} {size}"
        if key not in self.pools:
            self.pools[key] = self.pool_of(domain, self.candidates(size), backend).independent()
        return self.pools[key]


def prepare(
    rest: Floats,
    faces: Indices,
    edges: Indices,
    examples: Examples,
    effort: Effort,
    backend: Backend,
) -> Problem:
    """Clean the mesh (N, 3), (F, 3), (E, 2), and compress its examples on the proxy."""
    shape = clean_mesh(rest, faces, edges, examples.sketch())
    proxy = coarsen(shape, effort.proxy_nodes)
    motion = examples.compress(proxy.vertices, effort.motion_rank, backend)
    return Problem(effort, shape, None if proxy is shape else proxy, motion)
