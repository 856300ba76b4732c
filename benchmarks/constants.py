"""How much the solver's hand-set constants matter: each in turn is halved and doubled."""

from collections.abc import Callable
from importlib import import_module

import numpy as np

from opthandles import solver

from .data import load_set
from .measure import Rows, fit_error
from .posing import posed
from .transfer_cases import decimated

Measure = Callable[[], float]


def sensitivity() -> Rows:
    """Halve and double each real constant of some modules, and give the best and worst error.

    That is over the usual error, for bones on the horse, and posing and a transfer on a body. It
    says nothing of smoothness or faces.
    """
    rows = []
    for package, prepare, modules in (
        ("skinning", _bones, ("alternate", "clusters", "transforms", "weights")),
        ("posing", _posing, ("poser", "bases", "consistent")),
        ("transfer", _transfer, ("registration", "matching", "shapes", "skinning", "contacts")),
    ):
        measure = prepare()
        usual = measure()
        for name in modules:
            errors = _varied(f"{package}.{name}", measure)
            worst = max(errors, key=errors.__getitem__)
            ratios = {"best": min(errors.values()) / usual, "worst": errors[worst] / usual}
            rows.append({"module": f"`{package}/{name}.py`", **ratios, "worst at": worst})
    return rows


def _varied(path: str, measure: Measure) -> dict[str, float]:
    module, errors = import_module(f"opthandles.solver.{path}"), {}
    for name, value in list(vars(module).items()):
        if name.startswith("_") and name.isupper() and isinstance(value, float) and name != "_TURN":
            # A share is moved as far towards one as it is towards zero.
            larger = (1 + value) / 2 if 0.5 <= value < 1 else 2 * value
            for changed in (value / 2, larger):
                setattr(module, name, changed)
                errors[f"`{name}` = {changed:.3g}"] = measure()
            setattr(module, name, value)
    return errors


def _bones() -> Measure:
    """The fit error of 16 bones on every eighth pose of the horse."""
    horse = load_set("m2m_horse")
    horse = horse.examples(np.arange(0, len(horse.poses), 8))
    return lambda: solver.fit_bones(*horse.arrays, 16).error


def _posing() -> Measure:
    """The error on unseen poses of a body of 1,000 vertices, from 16 handles."""
    seen, unseen = load_set("body_a").largest_part().decimated(1000).split()
    unseen = unseen.examples(np.arange(0, len(unseen.poses), 3))
    fit = solver.optimize_handles(*seen.arrays, count=16, refine=False)

    def measure() -> float:
        model = solver.prepare_posing(*seen.arrays, fit.vertices)
        offsets = (unseen.poses - seen.rest)[:, fit.vertices]
        return fit_error(unseen, np.array([posed(solver.Poser(model), fit, at) for at in offsets]))

    return measure


def _transfer() -> Measure:
    """The error of every tenth pose of one body on a decimated other, from 20 true markers."""
    source, truth = (load_set(name) for name in ("body_a", "body_b"))
    some = np.arange(0, len(source.poses), 10)
    source, target = source.examples(some), decimated(truth.examples(some))
    markers = target.true_markers(solver.select_key_points(*source.arrays, 20))
    return lambda: target.error(
        solver.transfer_shapes(*source.arrays, target.rest, target.faces, markers)
    )
