"""The tree of an FBX file, which the parser and the encoder of Blender's add-on read and write."""

from collections.abc import Iterable
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

TICKS = 46_186_158_000  # in a second
NAME_END = b"\x00\x01"  # An object's class follows it.
_KINDS = {
    "B": "bool", "C": "char", "Z": "int8", "Y": "int16", "I": "int32", "L": "int64", "F": "float32",
    "D": "float64", "R": "bytes", "S": "string", "b": "bool_array", "c": "byte_array",
    "i": "int32_array", "l": "int64_array", "f": "float32_array", "d": "float64_array",
}  # fmt: skip


class Element(NamedTuple):
    """A record with its values, a letter for the kind of each, and the records inside it."""

    tag: str
    kinds: str
    values: list[Any]
    children: list["Element"]

    @property
    def name(self) -> str:
        """Return the name of a record that is one of the file's objects."""
        return str(self.values[1].partition(NAME_END)[0].decode())

    def all(self, tag: str) -> list["Element"]:
        return [child for child in self.children if child.tag == tag]

    def child(self, tag: str) -> "Element":
        return self.all(tag)[0]

    def value(self, tag: str, default: Any = ()) -> Any:
        """Return the first value of the child with this tag."""
        return next((child.values[0] for child in self.all(tag) if child.values), default)

    def properties(self) -> dict[str, list[Any]]:
        """Return the values of an object's properties, by name."""
        rows = (row for table in self.all("Properties70") for row in table.children)
        return {row.values[0].decode(): row.values[4:] for row in rows}

    def replace(self, *children: "Element") -> None:
        """Add children in place of those that have their tags."""
        tags = {child.tag for child in children}
        self.children[:] = [*(each for each in self.children if each.tag not in tags), *children]


def element(tag: str, kinds: str = "", *values: Any, children: Iterable[Element] = ()) -> Element:
    """Return a new record. Text among its values is encoded."""
    encoded = [each.encode() if isinstance(each, str) else each for each in values]
    return Element(tag, kinds, encoded, list(children))


def read_tree(path: Path) -> tuple[Element, int]:
    """Return the root of a binary FBX file, and the format's version."""

    def plain(parsed: Any) -> Element:
        children = list(map(plain, parsed.elems))
        return Element(parsed.id.decode(), parsed.props_type.decode(), parsed.props, children)

    root, version = import_module("io_scene_fbx.parse_fbx").parse(str(path))
    return plain(root), version


def write_tree(path: Path, root: Element, version: int) -> None:
    encoder = import_module("io_scene_fbx.encode_bin")

    def encoded(record: Element) -> Any:
        result = encoder.FBXElem(record.tag.encode())
        for kind, value in zip(record.kinds, record.values, strict=True):
            getattr(result, f"add_{_KINDS[kind]}")(value)
        result.elems.extend(map(encoded, record.children))
        return result

    encoder.write(str(path), encoded(root), version)


class Links:
    """A file's objects, and which of them are connected to which."""

    def __init__(self, root: Element) -> None:
        self.objects = {each.values[0]: each for each in root.child("Objects").children}
        self._inside: dict[int, list[tuple[Element, str]]] = {}
        for _, source, target, *named in (
            each.values for each in root.child("Connections").children
        ):
            if source in self.objects:
                entry = self.objects[source], b"".join(named).decode()
                self._inside.setdefault(target, []).append(entry)

    def tagged(self, tag: str, kind: str = "") -> list[Element]:
        """Return all objects of a tag, and of a kind if one is given."""
        return [each for each in self.objects.values() if _is(each, tag, kind)]

    def inside(self, owner: Element, tag: str, kind: str = "") -> list[Element]:
        """Return the objects of a tag, and of a kind if one is given, that connect to `owner`."""
        return [each for each, _ in self._inside.get(owner.values[0], ()) if _is(each, tag, kind)]

    def on_properties(self, owner: Element) -> list[tuple[Element, str]]:
        """Return the objects that are connected to properties of `owner`, with those names."""
        return [pair for pair in self._inside.get(owner.values[0], ()) if pair[1]]

    def morph_channels(self, model: Element) -> list[Element]:
        """Return the objects that hold the values of a mesh's morph targets."""
        shapes = self.inside(self.inside(model, "Geometry")[0], "Deformer", "BlendShape")
        return [channel for each in shapes for channel in self.inside(each, "Deformer")]


def _is(record: Element, tag: str, kind: str) -> bool:
    return record.tag == tag and (not kind or record.values[2] == kind.encode())
