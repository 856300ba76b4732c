"""Corrections to the template's keys, made before they are carried to another head."""

import numpy as np

from ..mesh.falloff import ramp
from ..mesh.vectors import lengths
from ..typedefs import Floats
from .fit import Source
from .outside import Outside
from .result import ARKIT_KEYS, SIDES
from .template import LEFT_EYE, RIGHT_EYE

# Chosen by the looks, and by the cosines and peaks of four artists' keys in the benchmark `arkit`.
# For keys whose names begin so: how far they are smoothed, and their gains across, up and ahead.
_RETOUCHES = {
    "browDown": (0.6, (0.75, 1.1, 1.1)),
    "browInnerUp": (1.4, (1.6, 1.6, 1.6)),
    "browOuterUp": (1.2, (1.25, 1.25, 1.25)),
    "cheekPuff": (1.3, (1, 1, 1)),
    "cheekSquint": (0.25, (0.7, 0.95, 0.5)),
    "eyeBlink": (0.25, (0.7, 1, 0.5)),
    "eyeWide": (0.2, (1.15, 1.15, 0.85)),
    "jawLeft": (0, (1, 1, 0.1)),
    "jawRight": (0, (1, 1, 0.1)),
    "mouthClose": (0.2, (1, 1, 1)),
    "mouthDimple": (0.2, (0.3, 0.6, 1.35)),
    "mouthFrown": (0.2, (0.5, 1.1, 1.1)),
    "mouthFunnel": (0.2, (0.9, 1.1, 1.4)),
    "mouthLeft": (0.8, (1.5, 0.8, 1.1)),
    "mouthRight": (0.8, (1.5, 0.8, 1.1)),
    "mouthLowerDown": (0.7, (1.3, 1.3, 0.65)),
    "mouthPress": (0.5, (0.25, 1, 1)),
    "mouthPucker": (0.25, (1.1, 1, 1.45)),
    "mouthRollLower": (0.1, (1, 1, 1)),
    "mouthRollUpper": (0.4, (1, 0.3, 1)),
    "mouthShrugLower": (1.2, (1.3, 1.3, 1.3)),
    "mouthShrugUpper": (0.5, (0.7, 1.35, 0.7)),
    "mouthSmile": (0.25, (1, 1.1, 1)),
    "mouthStretch": (0.2, (1, 1, 1)),
    "mouthUpperUp": (0.25, (0.7, 1.45, 1.45)),
    "noseSneer": (1.3, (0.3, 1.7, 1.7)),
}
_SLIGHT = 0.3
_GAZE = 1.5  # The lids keep their motion, which adds to a blink's.
_LIP_HALF, _LIP_SLIDE = (-1.2, 0.6), 0.3
_SNEER_TOP = 0.0, 1.5  # It fades out between these heights.


def retouched(source: Source, outside: Outside) -> Floats:
    """Return the template's offsets (52, t, 3), with their flaws mended.

    Its brows rise without the forehead, and its cheeks, blinks and lips crease where its mesh is
    coarse: these are smoothed. Many are weaker than artists make them. Its sneer lowers the brow,
    which a tracker does through browDown as well. Lowering half of its lip drags the other half
    sideways, and its jaw juts out when it goes to one side.
    """
    head, offsets = source.head, source.template.offsets.astype(np.float64)
    at_lids = np.zeros(len(head.points), dtype=bool)
    for lids in source.slits[:2]:
        at_lids[lids.upper.corners] = at_lids[lids.lower.corners] = True
    offsets[:, np.isin(source.template.parts, (LEFT_EYE, RIGHT_EYE))] *= _GAZE
    x, y = head.points[:, :1], head.points[:, 1:2]
    for side in SIDES:
        offsets[ARKIT_KEYS.index(f"noseSneer{side}")] *= ramp(y, *_SNEER_TOP[::-1])
    for stem, (spread, gains) in _RETOUCHES.items():
        keys = [index for index, name in enumerate(ARKIT_KEYS) if name.startswith(stem)]
        own = smooth = offsets[keys].transpose(1, 0, 2)
        if spread:
            smooth = outside.membrane.filled(own, head.is_skin & ~at_lids, head.areas / spread**2)
        if spread > _SLIGHT:  # Spread so far, they would lose their strength.
            smooth *= (lengths(own).max(axis=0) / lengths(smooth).max(axis=0))[:, None]
        offsets[keys] = (smooth * gains).transpose(1, 0, 2)
    for side, sign in zip(SIDES, (1, -1), strict=True):
        half = ramp(sign * x, *_LIP_HALF) * [_LIP_SLIDE, 1, 1]
        offsets[ARKIT_KEYS.index(f"mouthLowerDown{side}")] *= half
    return offsets
