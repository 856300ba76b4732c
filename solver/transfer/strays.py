"""Telling a rough click from a correction.

Both lie far from where the surfaces alone would put them. But a correction has neighbours that
agree with it, or eases the match, while a rough click stands alone and strains it.
"""

from dataclasses import replace

import numpy as np

from ..mesh.vectors import lengths
from ..typedefs import Floats, Mask
from .overlap import Overlap
from .registration import first_fit, register, stretch

# Chosen from true and displaced markers on the benchmarks' bodies and heads, where true ones missed
# by up to 0.017. Lengths are shares of the target's diagonal.
_ROUGH = 0.02
_ABOVE_OTHERS = 2.5  # times their median miss
_NEIGHBOURING = 0.15
_STRAINING = 1.15  # times the stretch around the marker without it
_ENOUGH_TO_PLACE = 4  # With fewer, a rough one could turn the whole source.
_COARSE_LEVELS = 3


def without_strays(overlap: Overlap) -> Overlap:
    """Match again, no longer holding the markers that disagree with the rest of the match."""
    source, target, pairs = overlap.source, overlap.target, overlap.pairs
    if len(pairs) == 0:
        return overlap
    placing = pairs if len(pairs) >= _ENOUGH_TO_PLACE else pairs[:0]
    placed = overlap.start or first_fit(source, target, placing)
    suspects = _alone(
        overlap, register(source, target, pairs[:0], placed=placed, levels=_COARSE_LEVELS)
    )
    if not suspects.any():
        return overlap
    eased = register(source, target, pairs[~suspects], placed=overlap.start)
    strays = suspects & _straining(overlap, eased)
    if not strays.any():
        return overlap
    if (strays != suspects).any():
        eased = register(source, target, pairs[~strays], placed=overlap.start)
    held = overlap.held.copy()
    held[held] = ~strays
    return replace(overlap, pairs=pairs[~strays], held=held, laid=eased)


def _alone(overlap: Overlap, free: Floats) -> Mask:
    """Return which markers (K,) are far from the source as laid `free` (n, 3), unlike others."""
    sites, goals = overlap.pairs.T
    marked, misses = overlap.source.points[sites], overlap.target.points[goals] - free[sites]
    sizes, reflection = lengths(misses), overlap.source.reflection
    alone = sizes > _ROUGH
    for index in np.flatnonzero(alone):
        others = np.arange(len(sites)) != index
        if reflection.any():  # Mirror Clicks makes two of each mistake.
            image = reflection[:3, :3] @ marked[index] + reflection[:3, 3]
            others &= lengths(marked - image) > _ROUGH / 2
        near = others & (lengths(free[sites] - free[sites[index]]) < _NEIGHBOURING)
        is_backed = (lengths(misses[near] - misses[index]) < sizes[index] / 2).any()
        is_usual = others.sum() > 2 and sizes[index] < _ABOVE_OTHERS * np.median(sizes[others])
        alone[index] = not (is_backed or is_usual)
    return alone


def _straining(overlap: Overlap, eased: Floats) -> Mask:
    """Return around which markers (K,) the source stretches more than when laid `eased` (n, 3)."""
    source, (sites, goals) = overlap.source, overlap.pairs.T
    stretches = np.array([stretch(source, laid) for laid in (overlap.laid, eased)])
    misses = lengths(overlap.target.points[goals] - eased[sites])
    straining = misses > _ROUGH
    for index in np.flatnonzero(straining):
        distances = lengths(eased - eased[sites[index]]) / (misses[index] + _ROUGH / 2)
        held, free = np.average(stretches, axis=1, weights=source.mass * np.exp(-(distances**2)))
        straining[index] = held > _STRAINING * free
    return straining
