"""All that the solver's process can be asked to do.

Calling a task only records its arguments, which are anything that `store` saves. The body runs in
the child, and imports its solver there, so that Blender never loads SciPy.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Concatenate, Generic, ParamSpec, TypedDict, TypeVar, Unpack

if TYPE_CHECKING:
    from ..body.result import BodyFit, BodyPoses, Skeleton
    from ..controls.named import FacePlan
    from ..controls.result import ControlFit
    from ..correctives.terms import Learned
    from ..direction import Direction
    from ..examples import Examples
    from ..face.evidence import Evidence
    from ..face.tailoring import TailoredKeys, Tailoring
    from ..face.template import Template
    from ..handles.problem import Problem
    from ..inflate.result import PoppedPicture
    from ..optimize import HandleSolver
    from ..posing.model import Components, PoseModel
    from ..puppet.operator import Puppet, TracedPuppet
    from ..puppet.settings import PuppetSettings
    from ..results import DeviceReport, HandleFit
    from ..skinning.result import SkinFit
    from ..skinning.tails import UserSkeleton
    from ..transfer.result import Carried, FaceSearch, Matching, Proposal, SurfaceMap
    from ..typedefs import Floats, Indices, Progress

Result = TypeVar("Result", covariant=True)
_Arguments = ParamSpec("_Arguments")
_MOST_VERTICES_KEPT = 150_000  # The factors of more would hold about a gigabyte while idle.
BODIES: dict[str, Callable[..., Any]] = {}
# The last mesh's factors and candidates, under the fingerprint of the input.
_prepared: dict[str, Problem] = {}


@dataclass(frozen=True)
class Task(Generic[Result]):
    """A call that is yet to be made."""

    name: str
    positional: tuple[Any, ...]
    named: dict[str, Any]


@dataclass(frozen=True)
class Given:
    """The input that a job has streamed to the child. A picture's job has a single vertex."""

    faces: Indices
    edges: Indices
    examples: Examples
    fingerprint: str
    progress: Progress

    @property
    def arrays(self) -> tuple[Floats, Indices, Examples]:
        """Return the rest shape, faces and examples: the first arguments of most solvers."""
        return self.examples.rest, self.faces, self.examples


class FitOptions(TypedDict, total=False):
    """The options that fits of handles and of bones share."""

    count: int
    seed: int
    device: str
    direction: Direction
    target_error: float | None


def _task(
    body: Callable[Concatenate[Given, _Arguments], Result],
) -> Callable[_Arguments, Task[Result]]:
    BODIES[body.__name__] = body
    return lambda *positional, **named: Task(body.__name__, positional, named)


@contextmanager
def _warm_solver(given: Given) -> Iterator[HandleSolver]:
    """Yield a solver with what the last job prepared for the same input, and keep that again."""
    from ..optimize import HandleSolver

    solver = HandleSolver(*given.arrays, edges=given.edges)
    solver.problem = _prepared.get(given.fingerprint)
    _prepared.clear()
    yield solver
    if solver.problem and len(solver.rest) <= _MOST_VERTICES_KEPT:
        _prepared[given.fingerprint] = solver.problem


@_task
def optimize(
    given: Given,
    domain: str = "auto",
    refine: bool = True,
    laplacian: str = "learned",
    auto_count: bool = False,
    **options: Unpack[FitOptions],
) -> HandleFit:
    own: dict[str, Any] = {"laplacian": laplacian, "auto_count": auto_count, **options}
    with _warm_solver(given) as solver:
        return solver.solve(domain=domain, refine=refine, progress=given.progress, **own)


@_task
def fit_controls(
    given: Given,
    direction: Direction,
    front: Floats | None,
    assigned: dict[int, int],
    remembered: list[int],
    names: list[str],
    plan: FacePlan | None = None,
    **options: Any,
) -> ControlFit:
    from ..controls.weights import fit_controls

    choices = front, assigned, remembered, names, plan
    with _warm_solver(given) as solver:
        return fit_controls(solver, direction, *choices, given.progress, **options)


@_task
def fit_bones(
    given: Given,
    most: int,
    laplacian: str,
    skin: Floats | None = None,
    other_influences: Indices | None = None,
    **options: Unpack[FitOptions],
) -> SkinFit:
    from ..pointcloud.bones import fit_cloud_bones
    from ..skinning.fit import fit_bones

    shared: dict[str, Any] = {"max_influences": most, "progress": given.progress, **options}
    shared |= {"skin": skin, "other_influences": other_influences}
    if len(given.faces) or len(given.edges):
        return fit_bones(*given.arrays, edges=given.edges, **shared)
    return fit_cloud_bones(given.examples.rest, given.examples, laplacian, **shared)


@_task
def fit_body(
    given: Given,
    most_bones: int = 48,
    max_influences: int = 4,
    axes: Floats | None = None,
    symmetry: str = "auto",
    skeleton: Skeleton | None = None,
    tweak_weights: Floats | None = None,
    passengers: Indices | None = None,
    device: str = "auto",
) -> BodyFit:
    from ..body.fit import fit_body

    options: dict[str, Any] = {"axes": axes, "symmetry": symmetry, "skeleton": skeleton}
    options |= {"tweak_weights": tweak_weights, "passengers": passengers}
    options |= {"edges": given.edges, "device": device, "progress": given.progress}
    return fit_body(*given.arrays, most_bones, max_influences, **options)


@_task
def track_body(
    given: Given, skeleton: Skeleton, weights: Floats, tweak_weights: Floats, passengers: Indices
) -> BodyPoses:
    from ..body.track import track_body

    given.progress(0.0, "Posing the bones")
    arrays = given.examples.rest, given.examples, skeleton, weights, tweak_weights
    return track_body(*arrays, passengers=passengers)


@_task
def fit_weights(
    given: Given,
    transforms: Floats,
    most: int,
    helpers: int = 0,
    bones: Floats | None = None,
    weights: Floats | None = None,
    device: str = "auto",
) -> SkinFit:
    from ..skinning.locked import fit_weights

    known: dict[str, Any] = {"bones": bones, "weights": weights, "edges": given.edges}
    return fit_weights(
        *given.arrays,
        transforms,
        most,
        helpers=helpers,
        device=device,
        progress=given.progress,
        **known,
    )


@_task
def learn_keys(
    given: Given,
    weights: Floats,
    transforms: Floats,
    turns: Floats,
    most: int,
    device: str = "auto",
) -> Learned:
    from ..correctives.learning import learn_keys

    return learn_keys(
        given.examples, weights, transforms, turns, most, given.progress, device=device
    )


@_task
def share_sculpt(given: Given, mixes: Floats, sculpt: Floats, masks: Floats) -> Floats:
    from ..correctives.sharing import share_sculpt

    return share_sculpt(given.examples, given.faces, given.edges, mixes, sculpt, masks)


@_task
def fit_limbs(given: Given, count: int, view: Floats | None = None) -> SkinFit:
    from ..inflate.limbs import fit_limbs

    mesh = given.examples.rest, given.faces, given.edges
    return fit_limbs(*mesh, count, progress=given.progress, view=view)


@_task
def fit_transforms(given: Given, weights: Floats, still_bone: int) -> Floats:
    from ..skinning.transforms import fit_transforms

    return fit_transforms(given.examples.rest, weights, given.examples, still_bone=still_bone)


@_task
def weigh_bones(given: Given, bones: UserSkeleton, most: int, known: Floats) -> Floats:
    from ..skinning.dressed import weigh_bones
    from ..skinning.influences import limit_influences

    weights = weigh_bones(given.examples.rest, given.faces, given.edges, bones, known)
    return limit_influences(weights, most, fade=True)


@_task
def find_markers(given: Given, matching: Matching, count: int | None) -> Proposal:
    from ..transfer.proposal import find_markers

    return find_markers(*given.arrays, matching, count, given.progress)


@_task
def propose_markers(given: Given, matching: Matching, key_points: Indices) -> Proposal:
    from ..transfer.proposal import propose_markers

    source, numbers = (given.examples.rest, given.faces, key_points), matching.numbers
    return propose_markers(*source, *matching.arrays, numbers=numbers, progress=given.progress)


@_task
def transfer_shapes(
    given: Given,
    matching: Matching,
    method: str,
    by_state: list[Indices],
    search: FaceSearch | None,
) -> Carried:
    from ..transfer.carry import carry

    return carry(*given.arrays, matching, method, by_state, search, given.progress)


@_task
def map_surfaces(given: Given, matching: Matching, guessed: bool) -> SurfaceMap:
    from ..transfer.shapes import map_surfaces

    arrays, examples = (given.examples.rest, given.faces, *matching.arrays), given.examples
    return map_surfaces(
        *arrays,
        examples=examples,
        numbers=matching.numbers,
        guessed=guessed,
        progress=given.progress,
    )


@_task
def arkit_keys(
    given: Given,
    template: Template,
    clicks: dict[str, Floats],
    objects: Indices,
    evidence: Evidence,
    wanted: Tailoring,
) -> TailoredKeys | None:
    from ..face.adopt import tailor
    from ..face.keys import arkit_keys

    known: dict[str, Any] = {"clicks": clicks, "objects": objects, "template": template}
    rest = given.examples.rest
    found = arkit_keys(rest, given.faces, evidence=evidence, progress=given.progress, **known)
    offsets = (shape - rest for shape in given.examples.positions())
    return tailor(rest, given.faces, found, offsets, wanted) if found else None


@_task
def blend_shapes(given: Given, weights: Floats) -> Floats:
    from ..posing.blend import blend_shapes

    return blend_shapes(*given.arrays, weights, edges=given.edges, progress=given.progress)


@_task
def extract_components(given: Given, count: int) -> Components:
    from ..posing.components import extract_components

    return extract_components(*given.arrays, count, edges=given.edges, progress=given.progress)


@_task
def prepare_posing(given: Given, handles: Indices, basis: str, count: int) -> PoseModel:
    from ..posing.prepare import prepare_posing

    return prepare_posing(
        *given.arrays, handles, basis=basis, count=count, edges=given.edges, progress=given.progress
    )


@_task
def train_puppet(
    given: Given,
    count: int,
    handles: Indices | None,
    played: Floats | None,
    settings: PuppetSettings,
) -> Puppet:
    from ..puppet.train import train_puppet

    known: dict[str, Any] = {"handles": handles, "animation": played, "edges": given.edges}
    return train_puppet(*given.arrays, count, settings=settings, progress=given.progress, **known)


@_task
def trace_puppet(
    given: Given,
    pixels: Indices,
    aspect: float,
    vertices: int,
    count: int,
    settings: PuppetSettings,
) -> TracedPuppet:
    from ..puppet.picture import picture_puppet

    return picture_puppet(pixels, aspect, vertices, count, settings, given.progress)


@_task
def inflate_picture(given: Given, pixels: Indices, thickness: float) -> PoppedPicture:
    from ..inflate.picture import inflate_picture

    return inflate_picture(pixels, thickness, given.progress)


@_task
def project_picture(given: Given, pixels: Indices, projection: Floats | None) -> PoppedPicture:
    from ..inflate.picture import project_picture

    return project_picture(pixels, given.examples.rest, given.faces, projection, given.progress)


@_task
def check_device(given: Given) -> DeviceReport:
    from ..device_check import check_device

    return check_device(progress=given.progress)
