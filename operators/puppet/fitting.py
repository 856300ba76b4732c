"""What the puppet's operators share: their arguments, and the commit."""

from typing import Any

from bpy.types import Context

from ...scene.character import Character
from ...scene.examples.plan import Plan
from ...scene.examples.reading import RestShape
from ...scene.properties.settings import OptHandlesPuppetSettings, as_arguments
from ...scene.rigs.build import build_rig
from ...scene.rigs.puppet import PuppetRig
from ...scene.rigs.solution import Kept
from ...solver.puppet.operator import Puppet
from ...solver.puppet.settings import PuppetSettings
from ..job import Outcome

_FIT_OPTIONS = ("reach", "firmness", "samples", "basis", "modes", "energy", "seed")


class FitArguments:
    """A mix-in for operators that fit a puppet."""

    __annotations__ = as_arguments(OptHandlesPuppetSettings, *_FIT_OPTIONS)


def fit_arguments(operator: Any, remembered: dict[str, Any]) -> dict[str, Any]:
    """The fit's options: those given to the operator, or else `remembered`, or else defaults."""
    own = {name: getattr(operator, name, False) for name in (*_FIT_OPTIONS, "use_animation")}
    return own | {
        n: value for n, value in remembered.items() if n in own and not operator.is_given(n)
    }


def solver_settings(arguments: dict[str, Any]) -> PuppetSettings:
    named = {name: arguments[name] for name in _FIT_OPTIONS}
    named |= {name: named[name].lower() for name in ("basis", "energy")}
    named["modes"] = named["modes"] or None
    settings = PuppetSettings(**named)
    settings.check()
    return settings


def build_puppet(
    context: Context, rest: RestShape, puppet: Puppet, kept: list[Kept], arguments: dict[str, Any]
) -> Outcome:
    solution = PuppetRig.solution(rest, puppet, kept, arguments)
    notes = build_rig(context, Plan("NONE", Character(rest.meshes)), solution, PuppetRig)[1]
    summary = f"Made a puppet with {len(puppet.vertices)} handles, fit error {puppet.error:.2f}%"
    return Outcome(summary, notes)
