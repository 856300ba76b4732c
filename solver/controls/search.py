"""The cheapest way to group keys into controls and to place those: a facility location problem.

It is solved by ruin and recreate (Schrimpf et al., "Record Breaking Optimization Results Using the
Ruin and Recreate Principle"): take a few neighbouring controls apart, put their keys back one at a
time where they cost least, and keep the outcome unless it is clearly worse.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..typedefs import Floats, Progress
from .costs import Costs, Group

# On six faces, four times the rounds lowered the cost by about 1%.
_ROUNDS_A_KEY, _MOST_ROUNDS = 20, 1000
_MOST_RUINED = 3
SEED = 0
_FIRST_TOLERANCE = 0.3  # of a control's cost. A rise of about this much is kept at first.


@dataclass(frozen=True)
class Control:
    """Keys at a candidate, and so their twins at its mirror image."""

    keys: Group
    candidate: int
    cost: float  # apart from crowding


def search_layout(costs: Costs, progress: Progress) -> list[Control]:
    """The controls of the cheapest layout found. Keys that are on none get sliders."""
    random = np.random.default_rng(SEED)
    best = current = _Layout(costs, [], [])
    current.recreate(costs.keys)
    rounds = min(_ROUNDS_A_KEY * len(costs.keys), _MOST_ROUNDS)
    for done in np.arange(rounds) / max(rounds, 1):
        progress(done, "Placing controls")
        trial = _Layout(costs, list(current.controls), list(current.sliders))
        centre = costs.homes[costs.keys[random.integers(len(costs.keys))]]
        trial.recreate(random.permutation(trial.ruin(centre, random)).tolist())
        if trial.cost() < current.cost() + _FIRST_TOLERANCE * (1 - done) * random.exponential():
            current = trial
            best = min(best, current, key=_Layout.cost)
    for _ in range(2):
        best.settle(lambda control: True)
    return best.controls


@dataclass
class _Layout:
    costs: Costs
    controls: list[Control]
    sliders: list[int]

    def cost(self) -> float:
        at = [control.candidate for control in self.controls]
        crowding = sum(self.costs.crowding(at[i])[at[:i]].sum() for i in range(len(at)))
        own = sum(control.cost for control in self.controls)
        return float(own + crowding + self.costs.slider[self.sliders].sum())

    def ruin(self, centre: int, random: np.random.Generator) -> list[int]:
        """Take out some controls and sliders near a candidate, and return their keys."""
        distances = self.costs.distances(centre)
        self.controls.sort(key=lambda each: distances[each.candidate] * random.uniform(1, 3))
        count = random.integers(1, _MOST_RUINED + 1)
        ruined, self.controls = self.controls[:count], self.controls[count:]
        self.sliders.sort(key=lambda key: distances[self.costs.homes[key]] * random.uniform(1, 3))
        freed, self.sliders = self.sliders[:count], self.sliders[count:]
        return freed + [key for control in ruined for key in control.keys]

    def recreate(self, keys: list[int]) -> None:
        """Put keys where each costs least, those that the rigger placed first."""
        before = set(self.controls)
        for key in sorted(keys, key=lambda key: np.isfinite(self.costs.slider[key])):
            self._insert(key)
        self.settle(lambda control: control not in before)

    def settle(self, may_move: Callable[[Control], bool]) -> None:
        """Move controls, one at a time, to where they cost least among the others."""
        for index, control in enumerate(self.controls):
            if may_move(control):
                others = self._crowding() - self.costs.crowding(control.candidate)
                self.controls[index] = self._placed(control.keys, others)[1]

    def _insert(self, key: int) -> None:
        """Give a key a slider, a control of its own or a share of one, which may move for it."""
        crowding, options = self._crowding(), []
        alone = Control(frozenset(), -1, 0.0)
        for index, control in enumerate([*self.controls, alone]):
            for form in sorted({key, self.costs.twins[key]}):
                if not self.costs.can_join(control.keys, form):
                    continue
                others, before = crowding, 0.0
                if control is not alone:
                    others = crowding - self.costs.crowding(control.candidate)
                    before = control.cost + others[control.candidate]
                cost, joined = self._placed(control.keys | {form}, others)
                options.append((cost - before, joined, index))
        rise, control, index = min(options, key=lambda each: each[0], default=(np.inf, alone, 0))
        if rise < self.costs.slider[key]:
            self.controls[index : index + 1] = [control]
        else:
            self.sliders.append(key)

    def _placed(self, keys: Group, crowding: Floats) -> tuple[float, Control]:
        """The best control for these keys, and its cost with the crowding (P,)."""
        candidates, own = self.costs.of_group(keys)
        best = int(np.argmin(own + crowding[candidates]))
        control = Control(keys, int(candidates[best]), float(own[best]))
        return control.cost + crowding[control.candidate], control

    def _crowding(self) -> Floats:
        """What one more control would cost at each candidate (P,), for being near these."""
        rows = (self.costs.crowding(control.candidate) for control in self.controls)
        return sum(rows, np.zeros(self.costs.candidate_count))
