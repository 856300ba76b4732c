"""A character's own shape keys beside the generated ARKit keys, on the vertices of its face."""

from collections.abc import Iterable

import numpy as np

from ..mesh.graph import distinct_edges, face_edges
from ..mesh.prepared import prepare_mesh
from ..mesh.symmetry import choose_mirror
from ..typedefs import Floats, Indices
from .meanings import Meaning
from .result import ARKIT_KEYS, FaceKeys

_REACH = 1.5  # from the middle of the face, which takes in ears and chin
_BESIDE_THE_FACE = 0.2  # Artists' keys often stir ears and scalp, which tells nothing.
_ON_THE_FACE = 0.8  # of a face key's squared motion
_ACROSS = 0.9  # the cosine between a mirror's normal and the line of the eyes


class OwnKeys:
    """M keys of the character's and the 52 generated ones, at the V vertices near its face.

    Lengths are in spans between the outer corners of the eyes. The origin lies between these, with
    x to the character's left, y up and z to its front.
    """

    def __init__(
        self, rest: Floats, faces: Indices, found: FaceKeys, offsets: Iterable[Floats]
    ) -> None:
        """Take rest (N, 3), faces (F, 3), and each own key's offsets (N, 3)."""
        landmarks = found.landmarks
        origin, across = (landmarks[0] + landmarks[3]) / 2, landmarks[0] - landmarks[3]
        self.span = float(np.linalg.norm(across))
        front = np.cross(across, origin - (landmarks[5] + landmarks[6]) / 2)
        axes = np.array([across, np.cross(front, across), front])
        self.axes = axes / np.linalg.norm(axes, axis=1, keepdims=True)
        to_face = self.axes.T / self.span
        is_near = np.linalg.norm(rest - landmarks.mean(axis=0), axis=1) < _REACH * self.span
        is_near[found.vertices] = True
        self.vertices: Indices = np.flatnonzero(is_near)
        self.points, self.landmarks = (
            (rest[is_near] - origin) @ to_face,
            (landmarks - origin) @ to_face,
        )
        sides = rest[faces[:, 1:]] - rest[faces[:, :1]]
        areas = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1).repeat(3)
        areas = np.bincount(faces.ravel(), areas, len(rest))[is_near] / self.span**2
        # Between counting area and counting vertices, which crowd where a face is expressive.
        self.weights = (areas[:, None] ** 0.25).astype(np.float32)
        self.weights[~np.isin(self.vertices, found.vertices)] *= _BESIDE_THE_FACE
        near_faces = (np.cumsum(is_near) - 1)[faces[is_near[faces].all(axis=1)]]
        self.edges = distinct_edges(face_edges(near_faces))
        self._mesh = rest[is_near], near_faces
        self.generated = np.zeros((len(ARKIT_KEYS), len(self.points), 3), dtype=np.float32)
        self.generated[:, np.searchsorted(self.vertices, found.vertices)] = found.offsets @ to_face
        own, near_shares = [np.zeros((0, len(self.points), 3), dtype=np.float32)], []
        for each in offsets:
            own.append((each[None, is_near] @ to_face).astype(np.float32))
            near_shares.append(np.sum(each[is_near] ** 2) / max(np.sum(each**2), 1e-30))
        self.own = np.concatenate(own)  # (M, V, 3)
        self.is_on_face = np.array(near_shares) > _ON_THE_FACE  # (M,)

    def mixed(self, meaning: Meaning) -> Floats:
        """Return the mix (V, 3) of generated keys that a meaning amounts to."""
        mix = np.zeros(self.points.shape, dtype=np.float32)
        for name, value in meaning.arkit.items():
            mix += value * self.generated[ARKIT_KEYS.index(name)]
        return mix

    def mirrored(self, key: Floats) -> Floats | None:
        """Return a key (V, 3) as the other side would play it, or None if the sides differ."""
        # This motion keeps closed lips from being welded.
        parting = key + self.generated[ARKIT_KEYS.index("jawOpen")]
        mesh = prepare_mesh(*self._mesh, sketch=parting)
        travels = np.linalg.norm(key[mesh.vertices], axis=1)
        mirror = choose_mirror(mesh, travels, "on", self.axes[0])
        if mirror is None or not mirror.exact or abs(mirror.normal @ self.axes[0]) < _ACROSS:
            return None
        normal, images = self.axes @ mirror.normal, mirror.images
        twins = key[mesh.vertices[images]] * (images[images] == np.arange(len(images)))[:, None]
        return mesh.to_vertices(twins - 2 * np.outer(twins @ normal, normal))

    def gain(self, key: Floats, unit: Floats, where: Floats | float = 1.0) -> float:
        """Return the multiple of `unit` (V, 3) nearest to `key`, at weights `where` (V, 1)."""
        weighted = unit * where * self.weights**2
        return float(np.sum(key * weighted) / max(np.sum(unit * weighted), 1e-30))

    def cosines(self, first: Floats, second: Floats) -> Floats:
        """Return the cosines (A, B) between keys (A, V, any) and (B, V, any)."""
        rows = [(keys * self.weights).reshape(len(keys), -1) for keys in (first, second)]
        sizes = [np.linalg.norm(each, axis=1).clip(1e-15) for each in rows]
        return rows[0] @ rows[1].T / np.outer(*sizes)

    def centre(self, key: Floats) -> Floats:
        """Return the middle (3,) of a key's motion (V, 3)."""
        energy = np.sum((key * self.weights) ** 2, axis=1)
        return energy @ self.points / max(energy.sum(), 1e-30)
