"""For the ordinary Transfer: an eye that an example shuts on the source shuts on the target too."""

import numpy as np

from ..mesh.vectors import lengths, spread_directions, unit
from ..transfer.layers import LayeredMesh
from ..transfer.rigid_parts import find_balls
from ..typedefs import Floats, Indices
from .eyeballs import find_eyeball
from .eyes import clear_eyeball, close_lids
from .features import Features
from .head import Head
from .outside import Outside
from .search import Placement
from .slits import trace_opening
from .views import Viewer

# Set by hand, on the benchmarks' heads. Lengths are multiples of the source's eyeball's radius.
_EYEBALL = 1.4  # centimetres, which the tracing counts in
_LIDS = 2.2
_AROUND = 6.0
_STILL = 0.15
_SHUT = 0.9  # of what showed of the source's eyeball
_SHUT_ENOUGH = 0.98  # of the target's, which is then left as it was carried


class SourceEye:
    """An eyeball of the source, whose sites lie at `rest` (n, 3) in the target's frame."""

    def __init__(self, source: LayeredMesh, rest: Floats, sites: Indices, centre: Floats) -> None:
        self._rest, self._sites, self.centre = rest, sites, centre
        self.radius = float(np.median(lengths(rest[sites] - centre)))
        skin = source.faces[(source.layers[source.faces] == 0).all(axis=1)]
        self._near = (source.layers == 0) & (lengths(rest - centre) < _LIDS * self.radius)
        self._lids = skin[self._near[skin].any(axis=1)]
        self._shown, self.across = np.zeros((0, 3)), np.zeros(3)
        if len(self._lids):
            # Rays from the ball's surface straight outwards, which only the opening lets pass.
            ways, viewer = spread_directions(600), Viewer(rest, skin)
            is_open = [
                not viewer.blocks((centre + self.radius * way)[None], way)[0] for way in ways
            ]
            self._shown = ways[is_open]

    @property
    def has_lids(self) -> bool:
        """Return whether the eyeball shows through one opening."""
        return len(self._shown) > 3 and bool(lengths(self._shown.mean(axis=0)) > 0.7)

    @property
    def front(self) -> Floats:
        ahead = self._shown.mean(axis=0)
        return unit(ahead - (ahead @ self.across) * self.across)

    def shut_in(self, pose: Floats, laid: Floats) -> Placement | None:
        """Return the eye's placement on the target if a pose (n, 3) shuts it, or else None.

        `laid` (n, 3) is where the source's sites lie on the target.
        """
        motion = pose - self._rest
        falls = motion[self._near]
        if lengths(motion[self._sites].mean(axis=0)) > _STILL * self.radius:
            return None
        if lengths(falls).max() < _STILL * self.radius:
            return None
        front, on_ball = self.front, self.centre + 0.9 * self.radius * self._shown
        if Viewer(pose, self._lids).blocks(on_ball, front).mean() < _SHUT:
            return None
        left = unit(np.cross(-(lengths(falls) ** 2) @ falls, front))
        if abs(left @ self.across) > 0.7:
            left = np.sign(left @ self.across) * self.across
        axes = np.array([left, np.cross(front, left), front])
        opening = self.centre + self.radius * front
        lids = np.argsort(np.where(self._near, lengths(self._rest - opening), np.inf))[:24]
        return Placement(
            axes, self.radius / _EYEBALL, opening + (laid - self._rest)[lids].mean(axis=0)
        )


def find_eyes(source: LayeredMesh, rest: Floats) -> list[SourceEye]:
    """Return the source's eyeballs that lie behind lids; its sites are at `rest` (n, 3)."""
    balls = (SourceEye(source, rest, *ball) for ball in find_balls(source, rest))
    eyes = [eye for eye in balls if eye.has_lids]
    for eye in eyes:  # An opening faces a little outwards, and the line between two eyes does not.
        across = max((other.centre - eye.centre for other in eyes), key=lengths)
        if lengths(across) > 2 * eye.radius and abs(unit(across) @ eye.front) < 0.4:
            eye.across = unit(across)
    return eyes


def shut_eye(target: LayeredMesh, place: Placement, offsets: Floats) -> None:
    """Mend the target's offsets (t, 3), if they leave its eye at `place` open."""
    points = place.to_head(target.points)
    kept = (lengths(points) < _AROUND * _EYEBALL)[target.faces].any(axis=1)
    sites, faces = np.unique(target.faces[kept], return_inverse=True)
    pieces, is_skin = target.piece_of[target.vertices[sites]], target.layers[sites] == 0
    is_cut = np.isin(pieces, target.piece_of[target.vertices[target.faces[~kept, 0]]])
    head = Head(points[sites], faces.reshape(-1, 3), pieces, is_skin, is_cut, sites)
    ball = find_eyeball(head, np.zeros(3)) if len(head.skin_faces) else None
    if ball is None or ball.is_painted:
        return
    blink = offsets[sites] @ place.axes.T / place.scale
    # An eye that is very unlike the source's is matched as skin, and would come along with the lid.
    if lengths(blink[ball.sites].mean(axis=0)) > _STILL * _EYEBALL:
        blink[ball.sites] = offsets[sites[ball.sites]] = 0
    on_ball = head.points[ball.sites]
    x, y = np.linspace(on_ball.min(axis=0), on_ball.max(axis=0), 60).T[:2]
    depth = ball.viewer.at(x[:, None], y).depth
    before, after = (
        np.count_nonzero(depth > Viewer(pose, head.skin_faces).at(x[:, None], y).depth)
        for pose in (head.points, head.points + blink)
    )
    guess = np.array([[-1.2, 0, 0], [1.2, 0, 0]]) + ball.front
    if after <= (1 - _SHUT_ENOUGH) * before or not (lids := trace_opening(head, guess, ball)):
        return
    outside = Outside(Features(head, [ball], [lids], None))
    close_lids(blink, head, lids, outside, 0)
    clear_eyeball(blink[:, None], head, ball, outside)
    offsets[sites] = place.scale * blink @ place.axes
