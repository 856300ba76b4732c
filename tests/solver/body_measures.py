"""What the tests of the body fit measure on it."""

import numpy as np
from creatures import skinned

FOUR_FEET = ["foot.L", "foot.R", "front_foot.L", "front_foot.R"]


def diagonal(points):
    return np.linalg.norm(np.ptp(points, axis=0))


def rebuilt(rest, fit, poses):
    tweaked = rest + fit.tweak_weights @ poses.tweak_offsets
    pairs = zip(tweaked, poses.transforms, strict=True)
    return np.array([skinned(shape, fit.weights, transforms) for shape, transforms in pairs])


def error(rest, found, wanted):
    return 100 * np.sqrt(np.square(found - wanted).sum(axis=2).mean()) / diagonal(rest)


def head_of(fit, name):
    return fit.skeleton.heads[fit.skeleton.names.index(name)]


def limb_names(fit):
    return sorted(limb.name for limb in fit.skeleton.limbs)
