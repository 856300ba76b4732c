"""The troubleshooting page lists every message that the source can give."""

import ast
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
SOURCES = [
    *ROOT.glob("cli*.py"),
    *(path for name in ("operators", "scene", "solver") for path in (ROOT / name).rglob("*.py")),
]
MESSAGE_CALLS = {
    "InputError",
    "ConsentError",
    "SolverError",
    "OptHandlesError",
    "DeviceReport",
    "Fault",
    "Note",
}
MESSAGE_NAMES = {
    "note",
    "notes",
    "message",
    "explained",
    "question",
    "OUT_OF_DISK",
    "_REFUSALS",
    "_REASONS",
}


def texts(node):
    """The sentences in an expression, with … for each part that is filled in."""
    if isinstance(node, ast.JoinedStr):
        yield "".join(getattr(part, "value", "") if is_text(part) else "…" for part in node.values)
    elif is_text(node):
        yield node.value
    elif not isinstance(node, ast.Call):
        for child in ast.iter_child_nodes(node):
            yield from texts(child)


def is_text(node):
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


def name_of(node):
    return getattr(node, "id", None) or getattr(node, "attr", None)


def message_expressions(node):
    if isinstance(node, ast.Call):
        adds_note = name_of(getattr(node.func, "value", None)) == "notes"
        if adds_note or name_of(node.func) in MESSAGE_CALLS:
            yield from node.args[: 1 if name_of(node.func) == "ConsentError" else None]
        yield from (word.value for word in node.keywords if word.arg in MESSAGE_NAMES)
    elif isinstance(node, ast.Assign | ast.AnnAssign) and node.value:
        target = node.targets[0] if isinstance(node, ast.Assign) else node.target
        if name_of(target) in MESSAGE_NAMES:
            yield node.value


def messages(source):
    return {
        text
        for node in ast.walk(ast.parse(source))
        for expression in message_expressions(node)
        for text in texts(expression)
        if len(text.replace("…", " ").split()) > 2
    }


def is_listed(message, page):
    """Whether one line has all the fixed parts of the message."""
    parts = [part.strip() for part in message.split("…")]
    return any(all(part in line for part in parts) for line in page.splitlines())


def test_messages_are_found_in_errors_and_notes():
    source = "raise InputError(f'{name} has no top')\nnotes.append('It was too short')"
    assert messages(source) == {"… has no top", "It was too short"}
    assert is_listed("… has no top", "| `'Hat' has no top` | Add one. |")
    assert not is_listed("… has no top", "| `'Hat' has no brim` | Add one. |")


def test_every_message_has_its_remedy():
    page = (ROOT / "docs" / "troubleshooting.md").read_text(encoding="utf-8")
    found = {text for path in SOURCES for text in messages(path.read_text(encoding="utf-8"))}
    assert sorted(text for text in found if not is_listed(text, page)) == []
