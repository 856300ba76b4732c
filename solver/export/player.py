"""Playing what was read from a file, as an engine would."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ..typedefs import Floats
from .skin import Skin
from .transforms import CHANNELS, composed, euler_quaternions

# Files with Y up, in Blender's axes.
FROM_Y_UP = np.array([[1, 0, 0, 0], [0, 0, -1, 0], [0, 1, 0, 0], [0, 0, 0, 1.0]])


@dataclass(frozen=True)
class FileMesh:
    """A mesh of a file. Without a skin, its own node is its only joint."""

    skin: Skin
    nodes: list[int]  # of its J joints
    inverse_binds: Floats  # (J, 4, 4)
    first_weight: int  # among the file's channels


@dataclass
class FileScene:
    """A file's nodes, meshes and clips. Each node has ten channels, and morph weights follow."""

    to_blender: Floats  # (4, 4), into metres with Z up
    parents: list[int]
    channels: list[float]  # when no clip plays
    has_euler_angles: bool = False  # in the first three channels of each rotation
    meshes: dict[str, FileMesh] = field(default_factory=dict)
    # For each clip: the times (T,) and the values (T,) of the channels that it keys.
    clips: dict[str, dict[int, tuple[Floats, Floats]]] = field(default_factory=dict)

    def play(self, clip: str, times: Floats) -> Iterator[dict[str, tuple[Floats, Floats]]]:
        """Yield each mesh's pose at each time, by name: the maps (J, 4, 4) of its joints into
        Blender's space, and the values (K,) of its morph targets.

        A clip that the file lacks gives the default pose.
        """
        channels = np.tile(np.array(self.channels, float), (len(times), 1))
        for channel, keyframes in self.clips.get(clip, {}).items():
            channels[:, channel] = np.interp(times, *keyframes)
        nodes = channels[:, : CHANNELS * len(self.parents)].reshape(len(times), -1, CHANNELS).copy()
        if self.has_euler_angles:
            nodes[..., 3:7] = euler_quaternions(nodes[..., 3:6])
        worlds = self._worlds(composed(nodes))
        for world, values in zip(worlds, channels, strict=True):
            yield {
                name: (
                    world[mesh.nodes] @ mesh.inverse_binds,
                    values[mesh.first_weight : mesh.first_weight + len(mesh.skin.targets)],
                )
                for name, mesh in self.meshes.items()
            }

    def _worlds(self, local: Floats) -> Floats:
        """Return the nodes' matrices (T, n, 4, 4) in Blender's space, given the local ones."""
        worlds, parents = np.empty_like(local), np.array(self.parents)
        waiting = [(node, self.to_blender) for node in np.flatnonzero(parents < 0)]
        for node, above in waiting:
            worlds[:, node] = above @ local[:, node]
            waiting += [(child, worlds[:, node]) for child in np.flatnonzero(parents == node)]
        return worlds
