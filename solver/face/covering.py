"""Keeping teeth, gums and eyeballs under the skin when several keys play at once."""

import numpy as np

from ..mesh.rays import RayTarget
from ..mesh.vectors import lengths, unit
from ..transfer.closest import Feet
from ..typedefs import Floats, Indices, Mask
from .eyeballs import Eyeball
from .eyes import clear_eyeball
from .head import Head
from .mouth import LIP_DEPTH, Mouth
from .outside import Outside

# Set by hand, on the benchmarks' characters.
_CENTRE = np.array([0, 0, -4.5])  # of the mouth, from the middle of the lips
_AROUND = 6.0  # the middle of the lips
_THICKNESS = 0.15  # of the skin over teeth and gums, at least
_DEEPEST = 1.5  # Skin that lies further behind them has passed through the open mouth.
_MOST_SAMPLES = 1500
_SPREAD = 0.6
_ROUNDS = 4


def _share_pushes(offsets: Floats, mix: Floats, pushes: Floats) -> Floats:
    """Return changes (P, M, 3) of offsets (P, M, 3) that add up to pushes (P, 3) in a mix (M,).

    Each key takes a part by how far it moves the point, so it never moves what it left still.
    """
    motion = lengths(offsets)
    parts = motion * mix
    parts /= (parts @ mix)[:, None].clip(1e-9)
    return (
        np.minimum(parts, motion / lengths(pushes)[:, None].clip(1e-9))[:, :, None]
        * pushes[:, None]
    )


def cover_eyeball(
    offsets: Floats, head: Head, outside: Outside, ball: Eyeball, mixes: Floats
) -> None:
    """Change the offsets (n, M, 3), so that the lids stay before an eyeball in all mixes (K, M)."""
    for mix in mixes:
        mixed = (mix.astype(offsets.dtype) @ offsets)[:, None]
        cleared = mixed.copy()
        clear_eyeball(cleared, head, ball, outside)
        sites = np.flatnonzero((cleared != mixed).any(axis=(1, 2)))
        pushes = (cleared - mixed)[sites, 0]
        offsets[sites] += _share_pushes(offsets[sites], mix, pushes)


class _Row(RayTarget):
    """The teeth and gums of one jaw, which move as one, and samples of the skin over them."""

    def __init__(self, head: Head, faces: Indices, skin: Feet, centre: Floats) -> None:
        super().__init__(head.points, faces)
        self.skin, self.sites, self.points = skin, np.unique(faces), skin.of(head.points)
        self._centre = centre
        self.allowed = self.sunk(self.points)

    def sunk(self, points: Floats) -> Floats:
        """Return how far (P,) skin at points (P, 3) must go outwards to cover this row at rest."""
        ways = self.outwards(points)
        hits = self._scene.run(
            (points + _DEEPEST * ways).astype("f4"), -ways.astype("f4"), output=1
        )
        return np.where(hits["primID"] >= 0, _DEEPEST + _THICKNESS - hits["tfar"], 0).clip(0)

    def outwards(self, points: Floats) -> Floats:
        return unit(points - self._centre)


def cover_teeth(offsets: Floats, head: Head, outside: Outside, mouth: Mouth, mixes: Floats) -> None:
    """Change the offsets (n, M, 3), so that the skin covers the teeth in all mixes (K, M).

    Each key is also tried by itself, and with the key that opens the jaw widest.
    """
    near = head.is_skin & (lengths(head.points - mouth.lips) < _AROUND)
    rigid = (mouth.lining | mouth.loose) & (outside.depths > LIP_DEPTH[1])
    if mouth.tongue:
        rigid &= mouth.tongue[1] == 0
    is_lower = outside.sides[:, 2] < 0
    for inner, outer in ((mouth.jaw_shares > 0.9, is_lower), (mouth.jaw_shares < 0.1, ~is_lower)):
        faces, skin = head.faces_on(rigid & inner), head.faces_on(near & outside.sites & outer)
        if len(faces) and len(skin):
            row = _Row(head, faces, _samples(skin), mouth.lips + _CENTRE)
            _cover(offsets, head, outside, near, row, mixes)


def _samples(faces: Indices) -> Feet:
    """Return points all over some faces (F, 3): their middles, and on few faces more."""
    shares = np.vstack([np.full(3, 1 / 3), 0.05 + 0.85 * np.eye(3), 0.5 - 0.5 * np.eye(3)])
    shares = shares[: max(1, _MOST_SAMPLES // len(faces))]
    faces = faces[:: 1 + len(faces) // _MOST_SAMPLES]
    return Feet(faces.repeat(len(shares), axis=0), np.tile(shares, (len(faces), 1)))


def _cover(
    offsets: Floats, head: Head, outside: Outside, near: Mask, row: _Row, mixes: Floats
) -> None:
    """Push the skin of the sites `near` (n,) the mouth out of one row of teeth."""
    count, terms = (
        offsets.shape[1],
        np.column_stack([head.points[row.sites], np.ones(len(row.sites))]),
    )
    # Each key's motion of the row, as an affine map (M, 4, 3). Those add up in a mix.
    maps = np.tensordot(np.linalg.pinv(terms), offsets[row.sites], 1).swapaxes(0, 1)
    drops = np.append(head.points[row.sites].mean(axis=0), 1) @ maps
    is_jaw, alone = lengths(drops) > 0.1, np.eye(count)
    opened = alone[~is_jaw] + alone[drops[:, 1].argmin()] if is_jaw.any() else alone[:0]
    to_samples = row.skin.matrix(len(offsets))
    mixes, springs = np.vstack([alone, opened, mixes]), head.areas / _SPREAD**2
    for _ in range(_ROUNDS):
        own = (to_samples @ offsets.reshape(len(offsets), -1)).reshape(-1, count, 3)
        before, failing = own.copy(), []
        for mix in mixes:
            keys = np.flatnonzero(mix)
            moved = np.tensordot(mix[keys], maps[keys], 1)
            linear = np.eye(3) + moved[:3]
            points = (row.points + mix[keys] @ own[:, keys] - moved[3]) @ np.linalg.inv(linear)
            sunk = row.sunk(points) - row.allowed
            if (rows := np.flatnonzero(sunk > _THICKNESS / 3)).size:
                pushes = sunk[rows, None] * row.outwards(points[rows]) @ linear
                own[rows] += _share_pushes(own[rows], mix, pushes)
                failing.append(mix)
        if not failing:
            return
        mixes, changes = np.array(failing), own - before
        keys = np.flatnonzero(changes.any(axis=(0, 2)))
        totals = to_samples.T @ changes[:, keys].reshape(len(own), -1)
        means = totals / to_samples.sum(axis=0)[:, None].clip(1e-9)
        smooth = outside.membrane.filled(means * near[:, None], near, springs)
        smooth = smooth.reshape(len(offsets), -1, 3)
        # Smoothing lowers each peak, which is given back.
        lost = lengths(changes[:, keys]).max(axis=0) / lengths(smooth).max(axis=0).clip(1e-9)
        offsets[:, keys] += smooth * np.minimum(lost, 2.5)[:, None]
