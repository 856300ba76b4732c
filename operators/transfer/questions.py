"""What a transfer asks before it goes on: about names that clash, and about a live Mirror."""

from typing import Any

from bpy.types import Context, Object

from ...scene.transfer.choice import KeyChoice
from ...scene.transfer.keys import ClashError
from ...scene.transfer.modifiers import live_mirror
from ...scene.transfer.pair import Pair
from ...solver.errors import ConsentError, InputError, OptHandlesError
from ...solver.notes import Note
from ..long_operation import LongOperation


class MirrorError(ConsentError):
    """A live Mirror modifier makes one side of a transfer a half, while the other is whole."""

    def __init__(self, mesh: Object) -> None:
        question = f"'{mesh.name}' has a live Mirror modifier, and only its half is read"
        super().__init__(question, "Use the Half", "use_half")
        self.mesh_name = mesh.name


def check_mirrors(pair: Pair, result: str, may_be_worn: bool) -> None:
    """Refuse a pair of which only one side has a live Mirror modifier.

    A target that may be worn is exempt, and so is a source whose frames are read, since those are
    read as they show.
    """
    source, target = (live_mirror(mesh) is not None for mesh in (pair.source, pair.target))
    if source and not target and result != "FRAMES":
        raise MirrorError(pair.source)
    if target and not source and not may_be_worn:
        raise MirrorError(pair.target)


def mirror_notes(source: Object, worn: list[Object]) -> list[Note]:
    halves = [] if live_mirror(source) else [mesh.name for mesh in worn if live_mirror(mesh)]
    return [
        Note(
            "live_mirror",
            f"'{name}' has a live Mirror modifier, so its sides move alike: for one-sided keys, "
            "press Apply Modifier, Keep Keys first",
        )
        for name in halves
    ]


class Asking(LongOperation):
    """A mix-in for operators whose questions have more than one answer."""

    clash: str
    only_keys: str
    replace: bool

    def key_choice(self, context: Context) -> KeyChoice:
        """Return the choice of keys, from the operator's arguments or else the panel's settings."""
        settings = context.scene.opthandles_transfer
        if self.is_given("replace") and not self.is_given("clash") and settings.clash == "REPLACE":
            self.clash = "ASK"
        if self.is_given("clash") and not self.is_given("replace"):
            self.replace = False
        self.take_from(settings)
        return KeyChoice("REPLACE" if self.replace else self.clash, self.only_keys)

    def refuse(self, error: OptHandlesError) -> set[str]:
        if isinstance(error, ClashError):
            error = InputError(
                f"{error}: choose Replace Existing, or pass replace=True, clash='KEEP' "
                "or clash='RENAME'"
            )
        elif isinstance(error, MirrorError):
            error = InputError(f"{error}: run apply_modifier on it, or pass use_half=True")
        return super().refuse(error)

    def given_arguments(self) -> dict[str, Any]:
        """Return the arguments that were given, so that an answer can start the operator again."""
        return {name: value for name, value in self.as_keywords().items() if self.is_given(name)}

    def _ask(self, context: Context, question: ConsentError) -> set[str]:
        given, own = self.given_arguments(), type(self).bl_idname
        answers: list[tuple[str, str, Any]] = [
            (question.answer, own, given | {question.argument: True})
        ]
        if isinstance(question, ClashError):
            # The first is under the pointer, so it must be one that loses nothing.
            answers.insert(0, ("Keep Existing", own, given | {"clash": "KEEP"}))
            answers.insert(1, ("Rename the New Keys", own, given | {"clash": "RENAME"}))
        elif isinstance(question, MirrorError):
            applying = "opthandles.apply_modifier", {"mesh": question.mesh_name}
            answers.insert(0, ("Apply It and Keep the Keys", *applying))
        return offer(context, question, answers)


def offer(
    context: Context, question: ConsentError, answers: list[tuple[str, str, Any]]
) -> set[str]:
    """Open a menu of answers, each a text, an operator and its arguments."""

    def draw(menu: Any, _context: Context) -> None:
        menu.layout.operator_context = "INVOKE_DEFAULT"
        for text, operator, arguments in answers:
            button = menu.layout.operator(operator, text=text)
            for name, value in arguments.items():
                setattr(button, name, value)

    context.window_manager.popup_menu(draw, title=str(question), icon="ERROR")
    return {"CANCELLED"}
