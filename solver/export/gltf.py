"""Adding morph targets and clips to a glTF file that has none, and reading it for the player."""

from __future__ import annotations

import json
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..typedefs import Floats
from .animation import PARTS, Animation
from .player import FROM_Y_UP, FileMesh, FileScene
from .shading import SplitMesh
from .skin import Skin
from .transforms import CHANNELS

ORIGINS = "_OPTHANDLES_VERTEX"  # an attribute by which each vertex of the file is traced back
_INTEGER, _FLOAT = 5125, 5126
_COMPONENTS = {5121: "u1", 5123: "<u2", _INTEGER: "<u4", _FLOAT: "<f4"}
_WIDTHS = {"SCALAR": 1, "VEC2": 2, "VEC3": 3, "VEC4": 4, "MAT4": 16}
_TRIANGLES, _VERTICES = 4, 34962  # a primitive's mode, and a buffer view's target
_AT_REST = {"translation": (0, 0, 0), "rotation": (0, 0, 0, 1), "scale": (1, 1, 1)}


@dataclass
class Gltf:
    """A .glb, or a .gltf with its one buffer, as Blender's exporter lays them out."""

    path: Path
    tree: dict[str, Any]
    buffer: bytearray

    @classmethod
    def open(cls, path: Path) -> Gltf:
        content = path.read_bytes()
        if not content.startswith(b"glTF"):
            return cls(path, json.loads(content), bytearray(path.with_suffix(".bin").read_bytes()))
        end = 20 + struct.unpack_from("<I", content, 12)[0]
        return cls(path, json.loads(content[20:end]), bytearray(content[end + 8 :]))

    def save(self) -> None:
        self._align()
        self.tree["buffers"][0]["byteLength"] = len(self.buffer)
        text = json.dumps(self.tree, separators=(",", ":"), allow_nan=False).encode()
        if "uri" in self.tree["buffers"][0]:
            self.path.with_suffix(".bin").write_bytes(self.buffer)
            self.path.write_bytes(text)
            return
        text += b" " * (-len(text) % 4)
        with self.path.open("wb") as file:
            file.write(struct.pack("<4sII", b"glTF", 2, 28 + len(text) + len(self.buffer)))
            for kind, chunk in ((b"JSON", text), (b"BIN\0", self.buffer)):
                file.write(struct.pack("<I4s", len(chunk), kind))
                file.write(chunk)

    def pictures(self) -> Iterator[tuple[str, bytes]]:
        """Yield the name and the content of each picture that is embedded in a .glb."""
        for image in self.tree.get("images", ()):
            view = self.tree["bufferViews"][image["bufferView"]]
            start = view.get("byteOffset", 0)
            yield image.get("name", ""), bytes(self.buffer[start : start + view["byteLength"]])

    def rename(self, names: dict[str, str]) -> None:
        """Give each node, mesh or the like whose name is in `names` the name that this maps it
        to."""
        for items in (each for each in self.tree.values() if isinstance(each, list)):
            for item in items:
                if isinstance(item, dict) and item.get("name") in names:
                    item["name"] = names[item["name"]]

    def add_targets(self, name: str, targets: dict[str, Floats], values: Floats) -> Iterator[None]:
        """Give a mesh morph targets, each (N, 3), at their values (K,). Yield after each.

        Blender's exporter could, but takes ten times as long, and cannot be stopped.
        """
        found = [
            node["mesh"] for node in self.tree["nodes"] if node["name"] == name and "mesh" in node
        ]
        if not (found and targets):
            return
        mesh = self.tree["meshes"][found[0]]
        parts = mesh["primitives"]
        sizes = [self.tree["accessors"][part["attributes"]["POSITION"]]["count"] for part in parts]
        starts = np.cumsum([0, *sizes])
        corners = [
            self._read(part["indices"]).astype(int).reshape(-1, 3) + start
            for part, start in zip(parts, starts, strict=False)
            if part.get("mode", _TRIANGLES) == _TRIANGLES
        ]
        split = SplitMesh(
            self._joined(parts, ORIGINS, 1)[:, 0].astype(int),
            self._joined(parts, "POSITION", 3),
            self._joined(parts, "NORMAL", 3),
            np.vstack([np.empty((0, 3), int), *corners]),
        )
        mesh["weights"], mesh.setdefault("extras", {})["targetNames"] = values.tolist(), [*targets]
        for offsets in targets.values():
            shifts, turns = (np.split(each, starts[1:-1]) for each in split.target(offsets))
            for part, shift, turn in zip(parts, shifts, turns, strict=True):
                target = {"POSITION": self._add(shift, has_bounds=True, is_sparse=True)}
                if "NORMAL" in part["attributes"]:
                    target["NORMAL"] = self._add(turn, is_sparse=True)
                part.setdefault("targets", []).append(target)
            yield
        for part in parts:
            del part["attributes"][ORIGINS]

    def animate(self, animation: Animation) -> Iterator[None]:
        """Put the bones in their default pose, and add the clips. Yield after each."""
        nodes = self.tree["nodes"]
        bones = {nodes[at]["name"]: at for s in self.tree.get("skins", ()) for at in s["joints"]}
        meshes = {node["name"]: at for at, node in enumerate(nodes) if "mesh" in node}
        for name, channels in animation.bones.items():
            nodes[bones[name]] |= {part: channels[0, at].tolist() for part, at in PARTS.items()}
        for span, curves in animation.clips():
            clip: dict[str, Any] = {"name": span.name, "channels": [], "samplers": []}
            inputs: dict[int, int] = {}  # A clip's curves have all its times, or only its ends.
            for at, curve in enumerate(curves):
                if len(curve.times) not in inputs:
                    inputs[len(curve.times)] = self._add(curve.times[:, None], has_bounds=True)
                is_morph = curve.part == "weights"
                output = self._add(curve.values.reshape(-1, 1) if is_morph else curve.values)
                target = {"node": (meshes if is_morph else bones)[curve.target], "path": curve.part}
                clip["samplers"].append({"input": inputs[len(curve.times)], "output": output})
                clip["channels"].append({"sampler": at, "target": target})
            self.tree.setdefault("animations", []).append(clip)
            yield

    def _align(self) -> None:
        self.buffer += bytes(-len(self.buffer) % 4)

    def _add_view(self, values: Any, **more: int) -> dict[str, int]:
        self._align()
        views = self.tree["bufferViews"]
        views.append(
            {"buffer": 0, "byteOffset": len(self.buffer), "byteLength": values.nbytes, **more}
        )
        self.buffer += values.tobytes()
        return {"bufferView": len(views) - 1}

    def _add(self, values: Floats, has_bounds: bool = False, is_sparse: bool = False) -> int:
        """Append values (n, width) to the buffer, and return the number of their accessor.

        Values that may be sparse are a morph target's, and are stored so if that is smaller.
        """
        values = values.astype("<f4")
        kind = next(name for name, width in _WIDTHS.items() if width == values.shape[1])
        accessor: dict[str, Any] = {"componentType": _FLOAT, "type": kind, "count": len(values)}
        # A sparse accessor cannot be empty, so the first row always goes in.
        rows = np.flatnonzero(values.any(axis=1) | (np.arange(len(values)) == 0))
        if is_sparse and 4 * len(rows) < 3 * len(values):
            indices = self._add_view(rows.astype("<u4")) | {"componentType": _INTEGER}
            accessor["sparse"] = {"count": len(rows), "indices": indices}
            accessor["sparse"]["values"] = self._add_view(values[rows])
        else:
            accessor |= self._add_view(values, **({"target": _VERTICES} if is_sparse else {}))
        if has_bounds:
            accessor |= {"min": values.min(axis=0).tolist(), "max": values.max(axis=0).tolist()}
        self.tree["accessors"].append(accessor)
        return len(self.tree["accessors"]) - 1

    def scene(self) -> FileScene:
        """Return what the file shows and plays."""
        nodes = self.tree["nodes"]
        above = {child: at for at, node in enumerate(nodes) for child in node.get("children", ())}
        channels = [v for n in nodes for part, rest in _AT_REST.items() for v in n.get(part, rest)]
        scene = FileScene(FROM_Y_UP, [above.get(at, -1) for at in range(len(nodes))], channels)
        for at, node in enumerate(nodes):
            if "mesh" in node:
                scene.meshes[node["name"]] = self._mesh(at, len(channels))
                channels += self.tree["meshes"][node["mesh"]].get("weights", ())
        for clip in self.tree.get("animations", ()):
            curves = scene.clips[clip["name"]] = {}
            for channel in clip["channels"]:
                sampler, target = clip["samplers"][channel["sampler"]], channel["target"]
                if target["path"] == "weights":
                    first = scene.meshes[nodes[target["node"]]["name"]].first_weight
                else:
                    first = CHANNELS * target["node"] + PARTS[target["path"]].start
                times = self._read(sampler["input"])[:, 0]
                columns = self._read(sampler["output"]).reshape(len(times), -1).T
                curves.update({first + at: (times, each) for at, each in enumerate(columns)})
        return scene

    def _mesh(self, at: int, first_weight: int) -> FileMesh:
        node = self.tree["nodes"][at]
        parts = self.tree["meshes"][node["mesh"]]["primitives"]
        points = self._joined(parts, "POSITION", 3)
        shapes = list(zip(*(each.get("targets", ()) for each in parts), strict=True))
        targets = np.empty((len(shapes), len(points), 3), np.float32)
        for target, own in zip(targets, shapes, strict=True):
            np.concatenate([self._read(each["POSITION"]) for each in own], out=target)
        if "skin" not in node:
            ones = np.ones((len(points), 1))
            skin = Skin(points, targets, np.zeros(ones.shape, int), ones)
            return FileMesh(skin, [at], np.eye(4)[None], first_weight)
        sets = range(max(sum("JOINTS_" in name for name in each["attributes"]) for each in parts))
        joints, weights = (
            np.hstack([self._joined(parts, f"{k}_{n}", 4) for n in sets])
            for k in ("JOINTS", "WEIGHTS")
        )
        bound = self.tree["skins"][node["skin"]]
        binds = self._read(bound["inverseBindMatrices"]).reshape(-1, 4, 4).swapaxes(1, 2)
        skin = Skin(points, targets, joints.astype(int), weights)
        return FileMesh(skin, bound["joints"], binds, first_weight)

    def _joined(self, parts: list[dict[str, Any]], name: str, width: int) -> Any:
        """Return an attribute (V, width) of all primitives, with zeros for one that lacks it."""
        found = []
        for attributes in (part["attributes"] for part in parts):
            count = self.tree["accessors"][attributes["POSITION"]]["count"]
            found.append(
                self._read(attributes[name]) if name in attributes else np.zeros((count, width))
            )
        return np.vstack(found)

    def _read(self, number: int) -> Any:
        """Return an accessor's values (n, width)."""
        accessor = self.tree["accessors"][number]
        kind, width = accessor["componentType"], _WIDTHS[accessor["type"]]
        if "bufferView" in accessor:
            values = self._view(accessor, kind, accessor["count"], width)
        else:
            values = np.zeros((accessor["count"], width), _COMPONENTS[kind])
        if sparse := accessor.get("sparse"):
            rows = self._view(
                sparse["indices"], sparse["indices"]["componentType"], sparse["count"]
            )
            values[rows[:, 0]] = self._view(sparse["values"], kind, sparse["count"], width)
        return values

    def _view(self, holder: dict[str, Any], kind: int, count: int, width: int = 1) -> Any:
        start = self.tree["bufferViews"][holder["bufferView"]].get("byteOffset", 0)
        start += holder.get("byteOffset", 0)
        values = np.frombuffer(self.buffer, _COMPONENTS[kind], count * width, start)
        return values.reshape(count, width).copy()
