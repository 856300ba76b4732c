"""Laying the template on a character's face: found by its parts, by its relief, or by clicks."""

from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from ..typedefs import Floats
from .clicked import clicked_axes
from .eyeballs import find_eyeball
from .features import Features, find_features, outlined
from .figure import Figure
from .head import Head, centred, crop_head, template_head
from .result import CLICKS, NEEDED_CLICKS
from .search import Placement, search_faces
from .sighting import LEAST_SCORE, best_sighting
from .template import LEFT_EYE, RIGHT_EYE, SKIN, Template
from .views import Viewer
from .warp import Guide, Warp

# Chosen from the benchmark `arkit-search`, between its faces and what is none.
_LEAST_LIKENESS = 0.7  # With less, it is no face, or the folds of a close fit would be lumps.
_LEAST_SO_FAR = 0.15, 0.3  # after the rough steps, and after the first
# Set by hand, on the benchmarks' characters.
_ROUGH_STEPS = (300, 100, 50, 30)
_FIRST_STEPS = (100, 50, 30, 10, 10, 5)
_LAST_STEPS = (5, 3, 2, 2, 2)
_GUIDED_STEPS = (300, 200, 100, 100, 100)


class Source:
    """The template head, with its features measured as a character's are."""

    def __init__(self, template: Template) -> None:
        self.template, self.head = template, template_head(template)
        rest, head = template.rest, self.head
        self.eyes = np.array(
            [rest[template.parts == eye].mean(axis=0) for eye in (LEFT_EYE, RIGHT_EYE)]
        )
        across = np.linspace(-1, 1, 3)[:, None] * [1, 0, 0]
        eyes = [centre + across + [0, 0, 1.4] for centre in self.eyes]
        self.features = find_features(head, [*eyes, 2 * across + [0, -6.6, 2.5]])
        self.slits = [slit for slit in self.features.slits if slit]
        left, right, lips = (slit.middle(rest) for slit in self.slits)
        midline = rest[head.is_skin & (np.abs(rest[:, 0]) < 0.01) & (rest[:, 1] > -12)]
        nose, chin = (midline[(midline @ way).argmax()] for way in ([0, 0, 1], [0, -1, 1.5]))
        self.clicks = np.array(
            [left[-1], left[0], right[-1], right[0], nose, lips[-1], lips[0], chin]
        )
        self.warp = Warp(head, template.faces_of(SKIN, LEFT_EYE, RIGHT_EYE))


@dataclass(frozen=True)
class Fit:
    """The template as it lies on a character's face."""

    placement: Placement
    features: Features
    warp: Warp
    likeness: float
    is_marked: bool = False  # by clicks or by its parts, so that it need not be like the template

    @property
    def is_a_face(self) -> bool:
        return self.is_marked or self.likeness >= _LEAST_LIKENESS


def fit_found(figure: Figure, source: Source) -> Fit | None:
    """Fit the first face that is found, or else what is most like one. Return None if none."""
    sighting = best_sighting(figure)
    if sighting and sighting.score >= LEAST_SCORE:
        landmarks = dict(zip(CLICKS, sighting.landmarks, strict=True))
        placement = _placed(source, landmarks, sighting.axes)
        if fit := _fit_landmarks(figure, placement, source, landmarks, are_exact=False):
            return fit
    best, tried = None, list[Placement]()
    for placement in search_faces(figure, source.template):
        if any(placement.is_near(each) for each in tried if each.is_child == placement.is_child):
            continue
        tried.append(placement)
        head = crop_head(figure, placement, source.head)
        fit = _fit_closely(figure, centred(placement, head), source, {}) if head else None
        if fit and fit.is_a_face:
            return fit
        if fit and (best is None or fit.likeness > best.likeness):
            best = fit
    return best


def fit_clicked(figure: Figure, source: Source, clicks: dict[str, Floats]) -> Fit:
    """Fit the template to clicked points (3,) of the figure, given by their names in CLICKS."""
    axes, fit = clicked_axes(figure, clicks), None
    if axes is not None:
        fit = _fit_landmarks(figure, _placed(source, clicks, axes), source, clicks, are_exact=True)
    if fit is None:
        raise InputError(
            "The clicks do not lie as on a face: check them, and mind that left is the character's"
        )
    return fit


def _placed(source: Source, landmarks: dict[str, Floats], axes: Floats) -> Placement:
    """Return the placement with these axes (3, 3) that best matches the eyes and the mouth."""
    ours, theirs = _paired(source, {name: landmarks[name] for name in NEEDED_CLICKS})
    own, found = (each[:, :2].var(axis=0).sum() for each in (ours, theirs @ axes.T))
    scale = float(np.sqrt(found / own))
    return Placement(axes, scale, theirs.mean(axis=0) - scale * ours.mean(axis=0) @ axes)


def _paired(source: Source, landmarks: dict[str, Floats]) -> tuple[Floats, Floats]:
    """Return the template's points (K, 3) of the landmarks' names, and the landmarks (K, 3)."""
    ours = source.clicks[[CLICKS.index(name) for name in landmarks]]
    return ours, np.reshape(list(landmarks.values()), (-1, 3))


def _fit_landmarks(
    figure: Figure,
    placement: Placement,
    source: Source,
    landmarks: dict[str, Floats],
    are_exact: bool,
) -> Fit | None:
    """Fit a face from landmarks (3,): closely if it is like the template, or else by features.

    Return None if there is no skin.
    """
    ours, theirs = _paired(source, landmarks)
    theirs = placement.to_head(theirs)
    guide = Guide(ours, theirs)
    if (head := crop_head(figure, placement, source.head, guide)) is None:
        return None
    lines = [guide(slit.middle(source.template.rest)) for slit in source.slits]
    features = find_features(head, lines, guide(source.clicks[[4, 7]]))
    is_drawn = any(ball and (ball.is_painted or ball.is_flat) for ball in features.balls)
    fit = (
        None
        if is_drawn
        else _fit_closely(figure, placement, source, landmarks if are_exact else {})
    )
    if fit and fit.likeness >= _LEAST_LIKENESS:
        return replace(fit, is_marked=True)
    outlines = outlined(source.features, features, lines, ours, theirs)
    warp = source.warp.guided_by(Guide(*outlines))
    shown = Viewer(head.points, head.faces_on(features.shown))
    warp.fit(shown, outlines, _GUIDED_STEPS)
    return Fit(placement, features, warp, fit.likeness if fit else 0.0, is_marked=True)


def _fit_closely(
    figure: Figure, placement: Placement, source: Source, clicks: dict[str, Floats]
) -> Fit | None:
    """Warp the template onto every fold of the head at a placement.

    Return None if there is no skin, or if it soon shows that this is no face like the template's.
    """
    rest, (ours, theirs) = source.template.rest, _paired(source, clicks)
    warp = source.warp.starting_as(source.template.child if placement.is_child else rest)
    for steps, least in zip((_ROUGH_STEPS, _FIRST_STEPS), _LEAST_SO_FAR, strict=True):
        if steps is _FIRST_STEPS:  # Now in the face's true size and pitch.
            placement = placement.refined(warp.restart())
        head = crop_head(figure, placement, source.head)
        if head is None:
            return None
        pairs = list(zip(ours, placement.to_head(theirs), strict=True))
        shown, pupils = _with_eyeballs(head, source)
        warp.fit(shown, _stacked(pairs or pupils), steps)
        likeness = warp.likeness(shown)
        if likeness < least:
            return None
    assert head is not None
    features = find_features(head, [warp(slit.middle(rest)) for slit in source.slits])
    for slit, traced in zip(source.slits, features.slits, strict=True):
        if traced:
            own, found = slit.edges(rest), traced.edges(head.points)
            if traced is features.lips:
                own, found = own.mean(axis=0, keepdims=True), found.mean(axis=0, keepdims=True)
            pairs += zip(own[:, ::2].reshape(-1, 3), found[:, ::2].reshape(-1, 3), strict=True)
    warp.fit(shown, _stacked(pairs), _LAST_STEPS)
    return Fit(placement, features, warp, max(likeness, warp.likeness(shown)))


def _with_eyeballs(head: Head, source: Source) -> tuple[Viewer, list[tuple[Floats, Floats]]]:
    """Return a viewer of the skin with its eyeballs, and pairs of pupils if there are two.

    Each pair is the template's pupil (3,) and the head's.
    """
    shown, pupils = head.is_skin.copy(), []
    for own in filter(None, source.features.balls):
        if ball := find_eyeball(head, own.front):
            shown |= ball.sites
            pupils.append((own.front, ball.front))
    return Viewer(head.points, head.faces_on(shown)), pupils if len(pupils) == 2 else []


def _stacked(pairs: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    ours, theirs = np.reshape(pairs, (-1, 2, 3)).transpose(1, 0, 2)
    return ours, theirs
