"""A head that the template is fitted to, and the carrying of any keys to it."""

import numpy as np

from ..mesh.falloff import ramp
from ..mesh.vectors import lengths
from ..notes import Note
from ..typedefs import Floats, Indices, Mask, Progress
from .acting import Acting
from .attachments import find_attachments, move_attachments
from .covering import cover_eyeball, cover_teeth
from .eyes import SHUT, clear_eyeball, close_lids, turn_eyeball
from .figure import Figure
from .fit import Fit, Source
from .mixes import LID_MIXES, MOUTH_MIXES
from .mouth import Mouth
from .outside import Outside
from .painted import eye_keys, squash_eye
from .result import ARKIT_KEYS, SIDES, FaceKeys
from .skin import LaidTemplate, Pairing, matched_offsets, smoothed
from .stylised import move_drawn, move_lashes, soften
from .template import LEFT_EYE, RIGHT_EYE

EYES = LEFT_EYE, RIGHT_EYE
_UNSEEN = 0.002  # A site that moves less stays exactly at rest.
_CLOSING = 0.6, 0.9  # Between these shares of a blink, the lids are made to meet.
_LID_REACH = 0.7, 1.1  # of the eye's width
_PURE = 0.7  # of a key's squared motion
_IRIS_REACH = 0.05  # of the eyeball's radius


class FittedFace:
    """A character's head with its skin, eyes and mouth, in the template's space."""

    def __init__(self, figure: Figure, source: Source, fit: Fit) -> None:
        self.figure, self.source, self.fit, self.head = figure, source, fit, fit.features.head
        self.laid, self.outside = LaidTemplate(source, fit), Outside(fit.features)
        self.pairing = Pairing(source, fit, self.laid, self.outside)
        self.mouth = Mouth(fit, self.laid, self.outside)
        # It takes an offset in the head's space to the user's, as `offset @ to_user`.
        axes = fit.placement.axes @ figure.evidence.axes
        self.to_user: Floats = figure.size * fit.placement.scale * axes

    def keys(self, acting: Acting, objects: Indices, progress: Progress) -> FaceKeys:
        """Return M keys on this head. `objects` (N,) number each vertex's object."""
        progress(0.5, "Carrying the keys")
        figure, fit, head, laid, outside = self.figure, self.fit, self.head, self.laid, self.outside
        offsets = matched_offsets(acting, fit, laid, self.pairing)
        if fit.warp.is_guided:
            soften(offsets, fit, outside)
        self.mouth.move(offsets, acting, laid)
        offsets = smoothed(offsets, fit, laid, outside, self.mouth.lining)
        cover_teeth(offsets, head, outside, self.mouth, MOUTH_MIXES @ acting.plays)
        progress(0.65, "Closing the lids")
        notes = self._move_eyes(offsets, acting)
        if fit.features.lips is None and not fit.features.drawn_mouth:
            notes.append(
                Note(
                    "face_joined",
                    "The lips are joined, so they stretch and do not part: cut the mouth open, "
                    "and add the keys again",
                )
            )
        progress(0.8, "Moving lashes and brows")
        balls = [ball for ball in fit.features.balls if ball and not ball.is_painted]
        taken = np.any([self.mouth.loose, *(ball.sites for ball in balls)], axis=0)
        lines = zip(fit.features.balls, laid.edges, strict=False)
        eyes = np.array([ball.front if ball else edges.mean(axis=(0, 1)) for ball, edges in lines])
        of_site = np.unique(objects, return_inverse=True)[1][figure.vertices[head.sites]]
        attached = find_attachments(head, outside, offsets, taken, of_site, eyes)
        move_attachments(offsets, head, outside, attached)
        if fit.warp.is_guided:
            move_lashes(offsets, fit.features, attached)
            move_drawn(offsets, acting, self.source, fit)
        self._move_painted_eyes(offsets, acting, attached)
        offsets[lengths(offsets) < _UNSEEN] = 0

        row_of = np.full(len(figure.points) + 1, -1)
        moving = np.flatnonzero(offsets.any(axis=(1, 2)))
        row_of[head.sites[moving]] = moving
        vertices = np.flatnonzero(row_of[figure.site_of] >= 0)
        keys = offsets[row_of[figure.site_of[vertices]]].transpose(1, 0, 2)
        landmarks = figure.to_user(fit.placement.to_figure(laid.clicks))
        return FaceKeys(vertices, keys @ self.to_user.astype(np.float32), landmarks, notes)

    def _move_eyes(self, offsets: Floats, acting: Acting) -> list[Note]:
        """Finish the eyes' offsets (n, M, 3), and say what keeps them from moving as eyes do."""
        head, notes = self.head, []
        for eye, (side, part) in enumerate(zip(SIDES, EYES, strict=True)):
            ball, lids = self.fit.features.balls[eye], self.fit.features.lids[eye]
            blinks = acting.eye_shares[:, ARKIT_KEYS.index(f"eyeBlink{side}")]
            if ball and ball.is_painted:
                self._still_lids(offsets, acting.eye_shares[:, eye_keys(side)].sum(axis=1), eye)
                continue
            if ball:
                width = np.ptp(self.laid.edges[eye][0, :, 0])
                turn_eyeball(offsets, head, ball, width, acting.template, part)
                if iris := acting.irises[eye]:
                    arms = (head.points[ball.sites] - ball.centre) / ball.radius
                    offsets[ball.sites] += ball.radius * iris.at(arms, _IRIS_REACH)
            else:
                note = (
                    "No loose eyeballs were found, so only the lids look around: if the eyes are "
                    "other objects, select them too"
                )
                notes.append(Note("face_joined", note))
            if lids and np.median(np.subtract(*lids.edges(head.points))[:, 1]) < SHUT:
                self._still_lids(offsets, blinks, eye)
                note = "The eyes are shut at rest, so the blinks are empty: open them in the basis"
                notes.append(Note("face_joined", note))
            elif lids:
                for key in np.flatnonzero(blinks > _CLOSING[0]):
                    closed = offsets[:, key].copy()
                    close_lids(closed, head, lids, self.outside, eye)
                    offsets[:, key] += ramp(blinks[key], *_CLOSING) * (closed - offsets[:, key])
            if lids and ball:
                clear_eyeball(offsets, head, ball, self.outside)
                cover_eyeball(offsets, head, self.outside, ball, LID_MIXES @ acting.plays)
        return list(dict.fromkeys(notes))

    def _still_lids(self, offsets: Floats, shares: Floats, eye: int) -> None:
        """Take each key's share (M,) out of the offsets (n, M, 3) around an eye without lids."""
        edges, keys = self.laid.edges[eye], np.flatnonzero(shares)
        size = np.ptp(edges[..., :2], axis=(0, 1)).max()
        away = lengths(self.head.points - edges.mean(axis=(0, 1))) / size
        around, motion = ramp(away, *_LID_REACH[::-1]), lengths(offsets[:, keys]) ** 2
        # A key that does little else stays wholly still, and a mixed one keeps its brow and cheek.
        is_pure = (around * self.head.areas) @ motion > _PURE * self.head.areas @ motion
        taken = np.maximum(around[:, None], is_pure) * shares[keys].clip(0, 1)
        offsets[:, keys] *= 1 - taken[:, :, None]

    def _move_painted_eyes(self, offsets: Floats, acting: Acting, attached: Mask) -> None:
        """Add to the offsets (n, M, 3) what ARKit's keys do to eyes that lie on the skin."""
        for ball, side, part in zip(self.fit.features.balls, SIDES, EYES, strict=True):
            if ball and ball.is_painted:
                own = np.zeros((len(offsets), len(ARKIT_KEYS), 3), dtype=np.float32)
                turn_eyeball(own, self.head, ball, 1.5 * ball.radius, self.source.template, part)
                squash_eye(own, self.head, ball, attached, side)
                moved = own.any(axis=(1, 2))
                offsets[moved] += acting.eye_shares @ own[moved]
