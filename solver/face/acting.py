"""A set of face keys in a form that any head can take, whichever head it was made for."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..mesh.falloff import ramp
from ..transfer.closest import Feet
from ..typedefs import Floats
from .fit import Source
from .outside import Outside
from .result import ARKIT_KEYS
from .retouch import retouched
from .template import LOWER_TEETH, SKIN, TONGUE, Template

# From the middle of the lips. A little above it, so that it passes over the lip of an open jaw.
_TONGUE_TIP = np.array([0, 0.25, -1.0])
_TONGUE_TRAVEL = 2.3


@dataclass(frozen=True)
class Bending:
    """The motion of a soft or changing part, such as a tongue or an iris, at S of its points."""

    points: Floats  # (S, 3)
    offsets: Floats  # (S, M, 3)

    def at(self, points: Floats, reach: float) -> Floats:
        """Return the offsets (P, M, 3) at other points (P, 3), averaged over the `reach`."""
        squares = ((points[:, None] - self.points) ** 2).sum(axis=2) / reach**2
        weights = np.exp(squares.min(axis=1, keepdims=True) - squares)
        return np.tensordot(weights / weights.sum(axis=1, keepdims=True), self.offsets, 1)


@dataclass(frozen=True)
class Acting:
    """M keys in the template's space and proportions, from which any head can take them."""

    template: Template  # Its offsets (M, t, 3) move its lower teeth and its eyeballs.
    skin_at: Callable[[Feet], Floats]  # the offsets (P, M, 3) at points of the template's skin
    eye_shares: Floats  # (M, 52) how much of each of ARKit's keys for the eyes a key holds
    plays: Floats  # (52, M) the keys' values that play each of ARKit's, as far as names tell
    tongue: Bending | None  # beside the jaw's motion, at points from the tongue's tip
    tongue_tip: Floats  # (3,) at rest, from the middle of the lips
    irises: tuple[Bending | None, ...] = (None, None)  # beside the turn, in the eyeball's radii

    def __len__(self) -> int:
        return len(self.eye_shares)


def arkit_acting(source: Source) -> Acting:
    """Return the template's own 52 keys."""
    template, offsets = source.template, retouched(source, Outside(source.features))
    is_jaw = np.array([name.startswith("jaw") for name in ARKIT_KEYS])
    offsets[np.ix_(~is_jaw, template.parts == LOWER_TEETH)] = 0
    on_skin = (offsets * (template.parts == SKIN)[:, None]).transpose(1, 0, 2)
    flat = on_skin.reshape(len(on_skin), -1)
    offsets[:, template.parts == TONGUE] = 0

    behind = np.linspace(0, 7, 29)
    stretch = np.zeros((len(behind), len(ARKIT_KEYS), 3))
    stretch[:, ARKIT_KEYS.index("tongueOut"), 2] = _TONGUE_TRAVEL * ramp(behind, 5, 0)
    return Acting(
        replace(template, offsets=offsets),
        lambda feet: (feet.matrix(len(flat)) @ flat).reshape(-1, len(ARKIT_KEYS), 3),
        np.diag([float(name.startswith("eye")) for name in ARKIT_KEYS]),
        np.eye(len(ARKIT_KEYS)),
        Bending(np.outer(behind, [0, 0, -1]), stretch),
        _TONGUE_TIP,
    )
