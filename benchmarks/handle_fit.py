"""How well handles fit: alone, on unseen examples, and beside the baselines."""

from dataclasses import replace

import numpy as np

from opthandles.solver import Direction, HandleFit, HandleSolver, optimize_handles
from opthandles.solver.backend import NUMPY
from opthandles.solver.handles.limbs import bare_limbs, limb_ends

from .baselines import Baselines
from .data import ExampleSet, load_set, paper_sized_body
from .measure import Rows, anchors, far_influence, handle_error, timed

BUTTON = Direction(symmetry="auto", visible=True, hold_unmoved=True, even_examples=True)
_FACES = ("ict", "mh_face", "vitruvian")
_SETS = {"m2m_horse": "volume", "body_a": "volume", "mh_face": "surface", "ict": "surface"}


def whole_meshes() -> Rows:
    """Run the default solve with 32 handles; pairs are without and with refinement.

    Far influence is a vertex's summed absolute weight from all but its 12 geodesically nearest
    handles, in the mean.
    """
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
                "domain": (plain.domain, refined.domain),
                "median missed": (np.median(plain.missed), np.median(refined.missed)),
                "fit error": (handle_error(data, plain), handle_error(data, refined)),
                "evenly spread": (plain.even_error, refined.even_error),
                "unseen": tuple(
                    handle_error(unseen, trained.solve(32, refine=refine))
                    for refine in (False, True)
                ),
                "far influence": (far_influence(shape, plain), far_influence(shape, refined)),
            }
        )
    return rows


def beside_baselines() -> Rows:
    """Measure 16 / 32 unrefined handles on each set's largest part, beside other searches.

    Algorithm 1 is our version of the search in Kim et al., "OptCtrlPoints", with our energy.
    """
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
    """Measure the fit error against the handle count, on 5,000 vertices with 1,000 examples.

    Random search tries N x K sets, as in Kim et al., "OptCtrlPoints".
    """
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
    """Place 32 handles with the button's direction, by the paper's objective / the rigger's.

    Evenly spread is the median missed motion of as many farthest points, weighted in the same way.
    An anchor travels less than a twentieth as far as the handle that travels most.
    """
    rows = []
    for name in (*_FACES, "body_a", "body_b", "m2m_horse", "m2m_fox", "m2m_dragon"):
        data, papers = load_set(name), replace(BUTTON, hold_unmoved=False, even_examples=False)
        fits = [optimize_handles(*data.arrays, 32, direction=each) for each in (papers, BUTTON)]
        rows.append(
            {
                "set": name,
                "examples": len(data.poses),
                "median missed": tuple(np.median(fit.missed) for fit in fits),
                "over 0.5": tuple(len(fit.miss_reasons) for fit in fits),
                "evenly spread": tuple(fit.even_missed for fit in fits),
                "fit error": tuple(fit.error for fit in fits),
                "anchors": tuple(anchors(data, fit) for fit in fits),
                "lowest weight": tuple(fit.weights.min() for fit in fits),
                "highest weight": tuple(fit.weights.max() for fit in fits),
            }
        )
    return rows


def auto_count() -> Rows:
    """The count that is chosen, up to 64, and its time beside one solve with 32 handles.

    Bodies are solved for all their poses, and for ten drawn at random.
    """
    sets = {name: load_set(name) for name in _FACES}
    for name in ("body_a", "m2m_horse", "m2m_fox", "m2m_dragon"):
        sets[name] = data = load_set(name)
        drawn = np.random.default_rng(0).choice(len(data.poses), 10, replace=False)
        sets[f"{name}, 10 poses"] = data.examples(drawn)
    rows = []
    for name, data in sets.items():
        fixed = timed(optimize_handles, *data.arrays, 32, direction=BUTTON)[1]
        fit, seconds = timed(optimize_handles, *data.arrays, 64, direction=BUTTON, auto_count=True)
        rows.append(
            {
                "set": name,
                "handles": len(fit.vertices),
                "median missed": np.median(fit.missed),
                "over 0.5": len(fit.miss_reasons),
                "limbs with a handle": "" if name in _FACES else _limbs_reached(data, fit),
                "least volume kept": "" if name in _FACES else _least_volume_kept(data, fit),
                "counts tried": len(fit.curve),
                "32 handles (s)": fixed,
                "auto count (s)": seconds,
            }
        )
    return rows


def _limbs_reached(data: ExampleSet, fit: HandleFit) -> str:
    """How many of the legs, arms, wings, necks and tails have a handle on their outer half."""
    problem = HandleSolver(*data.arrays).prepared(NUMPY, BUTTON)
    bare = bare_limbs(limb_ends(problem), problem.proxy.site_of[fit.vertices])
    return f"{np.count_nonzero(~bare)} of {len(bare)}"


def _least_volume_kept(data: ExampleSet, fit: HandleFit) -> float:
    """The least ratio of a rebuilt pose's volume to the true pose's."""
    ratios = []
    for pose in data.poses:
        rebuilt = data.rest + fit.weights @ (pose - data.rest)[fit.vertices]
        ours, true = (
            np.linalg.det((x - x.mean(axis=0))[data.faces]).sum() for x in (rebuilt, pose)
        )
        ratios.append(ours / true)
    return float(min(ratios))
