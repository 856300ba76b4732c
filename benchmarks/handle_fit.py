"""How well handles fit: alone, on unseen examples, and beside the baselines."""

import numpy as np

from opthandles.solver import Direction, HandleSolver
from opthandles.solver.backend import NUMPY

from .baselines import Baselines
from .data import load_set, paper_sized_body
from .measure import Rows, far_influence, handle_error

_SETS = {"m2m_horse": "volume", "body_a": "volume", "mh_face": "surface", "ict": "surface"}


def whole_meshes() -> Rows:
    """The default solve with 32 handles; pairs are without and with refinement."""
    rows = []
    for name in _SETS:
        data = load_set(name)
        solver = HandleSolver(*data.arrays)
        plain, refined = (solver.solve(32, refine=refine) for refine in (False, True))
        seen, unseen = data.split()
        trained = HandleSolver(*seen.arrays)
        shape = solver.prepared(NUMPY).mesh
        rows.append(
            {
                "set": name,
                "domain": plain.domain,
                "evenly spread": plain.even_error,
                "fit error": (handle_error(data, plain), handle_error(data, refined)),
                "unseen": tuple(
                    handle_error(unseen, trained.solve(32, refine=refine))
                    for refine in (False, True)
                ),
                "far influence": (far_influence(shape, plain), far_influence(shape, refined)),
            }
        )
    return rows


def beside_baselines() -> Rows:
    """Each set's largest part, without refinement; pairs are 16 and 32 handles."""
    rows = []
    for name, domain in _SETS.items():
        data = load_set(name).largest_part()
        others, solver = Baselines(data, domain), HandleSolver(*data.arrays)
        farthest, swept, ours = [], [], []
        for count in (16, 32):
            farthest.append(others.error(others.farthest_points(count)))
            sweeps = [others.algorithm_1(count, s, others.closed_form_trials) for s in range(3)]
            swept.append(np.mean([others.error(handles) for handles in sweeps]))
            ours.append(solver.solve(count, domain, refine=False).error)
        rows.append(
            {
                "set": name,
                "domain": domain,
                "farthest points": tuple(farthest),
                "Algorithm 1, mean of 3 seeds": tuple(swept),
                "OptHandles": tuple(ours),
            }
        )
    return rows


def by_count() -> Rows:
    """Fit error against the handle count, on 5,000 vertices with 1,000 examples."""
    data = paper_sized_body()
    others, solver = Baselines(data, "volume"), HandleSolver(*data.arrays)
    return [
        {
            "handles": count,
            "farthest points": others.error(others.farthest_points(count)),
            "random search": others.error(others.random_search(count, 0)),
            "Algorithm 1": others.error(others.algorithm_1(count, 0, others.closed_form_trials)),
            "OptHandles, unrefined": solver.solve(count, "volume", refine=False).error,
            "OptHandles": solver.solve(count, "volume").error,
        }
        for count in (8, 12, 16, 24, 32, 48)
    ]


def as_the_button() -> Rows:
    """32 handles with the add-on's default direction; pairs are without and with refinement."""
    rows = []
    for name in _SETS:
        solver = HandleSolver(*load_set(name).arrays)
        direction = Direction(symmetry="auto", visible=True)
        plain, refined = (solver.solve(32, refine=r, direction=direction) for r in (False, True))
        pairs = int(np.sum(refined.sides > 0))
        rows.append({"set": name, "pairs": pairs, "fit error": (plain.error, refined.error)})
    return rows
