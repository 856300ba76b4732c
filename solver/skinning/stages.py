"""The stages of a bone fit: from coarse to fine, and for a rigger with spare bones and a polish."""

import numpy as np

from ..backend import Backend
from ..threads import Later
from ..typedefs import Floats, Progress
from .alternate import Alternation
from .clusters import Bones
from .emphasis import emphasised
from .levels import Level
from .merging import merge_bones
from .polish import polish
from .problem import BoneProblem
from .shading import Shading

# Set by hand, between the benchmarks' errors and times.
_FIRST_ROUNDS = (15, 20)  # One a bone, within these bounds.
_FINER_ROUNDS = 8
_ROUNDS_BEFORE_POLISH = 4  # With 2, the worst vertex of two faces missed by twice as much.
_POLISH_ROUNDS = (12, 40)
_POLISH_WORK = 3.2e7  # Rounds times sites times examples, within those bounds.
# Spare bones, for each that is wanted. With 0, 0.6 and 1.2, an avatar's worst key missed 0.48, 0.32
# and 0.30 of its motion before the polish, and its median key 0.163, 0.154 and 0.145.
_SPARE = 1.2
_MOST_SPARE = 48
_MERGED_AT_ONCE = 0.1
# Before the first merge, and between two. With 4 at first, a horse's 32 bones fitted 46% worse.
_SPARE_ROUNDS = (8, 4)
# Missed motion. The worst frames of a horse with 16 bones missed 0.09, and the worst keys of four
# detailed faces with 40 missed 0.28 or more.
_WELL_SERVED = 0.15
_FEW_BONES = 20  # Up to this, plain clusters are always tried too, which then costs little.


class Stages:
    """The stages of one fit of a problem's bones, with a limit on the influences."""

    def __init__(
        self, problem: BoneProblem, influences: int, seed: int, backend: Backend, progress: Progress
    ) -> None:
        self._problem, self._influences, self._seed = problem, influences, seed
        self._backend, self._progress = backend, progress
        self._for_rigger, self._levels = problem.direction.even_examples, problem.levels

    def fit(self, count: int) -> Alternation:
        """Fit up to `count` bones, from the coarsest level to the finest."""
        problem = self._problem
        self._progress(0.2, "Fitting bones")
        # The coarse fit's pieces are too small to keep a second core busy.
        prepared = Later(self._prepared_finer)
        if not self._backend.batched:
            prepared.start()
        fitted, shading = self._coarse_fit(count), prepared.result()
        finer = self._levels[1:]
        for done, level in enumerate(finer):
            self._progress(0.5 + 0.2 * done / len(finer), "Refining weights")
            merged = fitted.level.mesh.sites_at(level.mesh)
            prior, weights = (
                level.average @ each[merged] for each in (fitted.prior, fitted.weights)
            )
            start = prior, weights, fitted.moves
            fitted = self._on(self._reweighted(level, fitted), fitted.bones, *start)
            is_polished = self._for_rigger and level is finer[-1]
            fitted.run(_ROUNDS_BEFORE_POLISH if is_polished else _FINER_ROUNDS)
        if shading:
            self._progress(0.7, "Smoothing creases")
            level = fitted.level
            rounds = np.clip(_POLISH_WORK / len(level.mass) / len(level.shares), *_POLISH_ROUNDS)
            mirrored = level.reflection is not None and level.mesh is problem.mesh
            polish(fitted, shading, int(rounds), mirrored=mirrored)
        return fitted

    def _prepared_finer(self) -> Shading | None:
        """Do the work for later stages that needs no bones. Return what a polish needs."""
        levels = self._problem.levels
        for level in levels[1:]:
            level.prepared()
        return Shading(levels[-1], self._backend) if self._for_rigger else None

    def _coarse_fit(self, count: int) -> Alternation:
        if not self._for_rigger:
            return self._settled(self._first(count))
        has_choice = count > len(self._problem.constraints.pinned)
        ample = self._with_spare_bones(count) if has_choice and count > _FEW_BONES else None
        # Merging wins on faces, whose hardest keys not even the spare bones serve well.
        if ample and ample.missed.max() >= _WELL_SERVED:
            return self._settled(self._merged_down(ample, count) or self._first(count))
        # Where no example is neglected in any case, as in most animation, evening them out would
        # only trade visible errors in large poses for invisible ones in small poses.
        fitted, is_plain = self._settled(self._first(count)), False
        if fitted.missed.max() < _WELL_SERVED:
            self._levels = [each.with_shares(self._problem.plain_shares) for each in self._levels]
            plain = self._settled(self._first(count))
            if is_plain := bool(plain.missed.max() < _WELL_SERVED):
                fitted = plain
            else:
                self._levels = self._problem.levels
        # Clusters can win on a body with few bones, where turns are large.
        if has_choice and (
            merged := self._merged_down(ample or self._with_spare_bones(count), count)
        ):
            gain = self._levels[0].shares @ (fitted.errors - self._settled(merged).errors)
            if gain > 0 and not (is_plain and merged.missed.max() >= _WELL_SERVED):
                return merged
        return fitted

    def _settled(self, fitted: Alternation) -> Alternation:
        fitted.run(int(np.clip(len(fitted.bones.partners), *_FIRST_ROUNDS)))
        return fitted

    def _first(self, count: int) -> Alternation:
        bones, prior = self._problem.first_bones(count, self._seed, self._levels[0])
        return self._on(self._levels[0], bones, prior, prior.copy(), None)

    def _with_spare_bones(self, count: int) -> Alternation:
        fitted = self._first(count + min(int(np.ceil(_SPARE * count)), _MOST_SPARE))
        fitted.run(_SPARE_ROUNDS[0])
        return fitted

    def _merged_down(self, fitted: Alternation, count: int) -> Alternation | None:
        """Merge a fit's bones down to `count`.

        Return None if mirror pairs or parent bones bar the last merges.
        """
        spare = fitted.bones.counted - count
        while (present := fitted.bones.counted) > count:
            self._progress(0.5 - 0.3 * (present - count) / spare, "Fitting bones")
            most = min(present - count, max(2, int(_MERGED_AT_ONCE * present)))
            level = self._reweighted(self._levels[0], fitted)
            fitted = self._on(level, *merge_bones(fitted, most))
            if fitted.bones.counted == present:
                return None
            if fitted.bones.counted > count:
                fitted.run(_SPARE_ROUNDS[1])
        return fitted

    def _reweighted(self, level: Level, fitted: Alternation) -> Level:
        if not self._for_rigger:
            return level
        return level.with_shares(emphasised(level.shares, fitted.missed))

    def _on(
        self, level: Level, bones: Bones, prior: Floats, weights: Floats, moves: Floats | None
    ) -> Alternation:
        allowance = self._problem.allowance(bones, self._influences, level.mesh.vertices)
        return Alternation(
            level, bones, allowance, prior, weights, self._backend, moves, rough=self._for_rigger
        )
