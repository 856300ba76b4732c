"""Adding clips and pictures to an FBX file that has none, and reading it for the player."""

from collections import Counter
from collections.abc import Iterator
from itertools import count
from pathlib import Path

import numpy as np

from ...solver.export.animation import PARTS, Animation, Curve, Span
from ...solver.export.player import FROM_Y_UP, FileMesh, FileScene
from ...solver.export.skin import Skin, strongest
from ...solver.export.transforms import CHANNELS, euler_degrees
from ...solver.typedefs import Floats
from .fbx_tree import NAME_END, TICKS, Element, Links, element, read_tree, write_tree

# For each part of a transform: a model's property, and the name of the node that has its curves.
_PROPERTIES = {
    "translation": ("Lcl Translation", "T"),
    "rotation": ("Lcl Rotation", "R"),
    "scale": ("Lcl Scaling", "S"),
}
_AXES, _PERCENT = ("d|X", "d|Y", "d|Z"), "DeformPercent"
_KEY_VERSION, _LINEAR = 4008, 4


class Fbx:
    """An FBX file as Blender's exporter lays it out."""

    def __init__(self, path: Path) -> None:
        self.path, (self._root, self._version) = path, read_tree(path)
        self._objects = self._root.child("Objects").children
        self._connections = self._root.child("Connections").children
        taken = {each.values[0] for each in self._objects}
        self._free_ids = (number for number in count(1_000_000) if number not in taken)

    def save(self) -> None:
        """Write the file, with its table of object counts brought up to date."""
        counts, table = Counter(each.tag for each in self._objects), self._root.child("Definitions")
        counts["GlobalSettings"] = 1
        known = {each.values[0].decode(): each for each in table.all("ObjectType")}
        for tag, number in counts.items():
            if tag not in known:
                known[tag] = element("ObjectType", "S", tag, children=[element("Count", "I", 0)])
                table.children.append(known[tag])
            known[tag].child("Count").values[0] = number
        table.child("Count").values[0] = counts.total()
        write_tree(self.path, self._root, self._version)

    def rename(self, names: dict[str, str]) -> None:
        """Give each object whose name is in `names` the name that this maps it to."""
        for record in self._objects:
            if record.name in names:
                kind = record.values[1].partition(NAME_END)[2]
                record.values[1] = names[record.name].encode() + NAME_END + kind

    @property
    def picture_names(self) -> list[str]:
        return [each.name for each in self._objects if each.tag == "Video"]

    def embed(self, pictures: dict[str, tuple[str, bytes]]) -> None:
        """Give each picture its content and a file name, by which importers tell them apart."""
        links = Links(self._root)
        for texture in links.tagged("Texture"):
            for video in (each for each in links.inside(texture, "Video") if each.name in pictures):
                name, content = pictures[video.name]
                relative = element("RelativeFilename", "S", name)
                texture.replace(element("FileName", "S", name), relative)
                _set(video, element("P", "SSSSS", "Path", "KString", "XRefUrl", "", name))
                video.replace(
                    element("Filename", "S", name), relative, element("Content", "R", content)
                )

    def drop_armature_node(self) -> None:
        """Put the armature's children at the top, since some importers take it for a bone."""
        links = Links(self._root)
        nulls = links.tagged("Model", "Null")
        parts = [each for null in nulls for each in links.inside(null, "NodeAttribute")]
        gone = {each.values[0] for each in [*nulls, *parts]}
        self._objects[:] = [each for each in self._objects if each.values[0] not in gone]
        self._connections[:] = [each for each in self._connections if each.values[1] not in gone]
        for connection in self._connections:
            if connection.values[2] in gone:
                connection.values[2] = 0
        for pose in links.tagged("Pose"):
            kept = [each for each in pose.all("PoseNode") if each.value("Node") not in gone]
            pose.replace(element("NbPoseNodes", "I", len(kept)), *kept)

    def animate(self, animation: Animation) -> Iterator[None]:
        """Put the bones in their default pose, and add the clips. Yield after each."""
        links = Links(self._root)
        bones = {each.name: each for each in links.tagged("Model", "LimbNode")}
        morphs = {
            (model.name, channel.name): channel
            for model in links.tagged("Model", "Mesh")
            for channel in links.morph_channels(model)
        }
        for name, channels in animation.bones.items():
            for part, (label, _) in _PROPERTIES.items():
                (values,) = _as_stored(part, channels[:1, PARTS[part]]).tolist()
                _set(bones[name], element("P", "SSSSDDD", label, label, "", "A+", *values))
        for span, curves in animation.clips():
            layer = self._add_stack(span)
            for curve in curves:
                if curve.part == "weights":
                    for at in curve.columns:
                        morph = morphs[curve.target, animation.target_names[curve.target][at]]
                        columns = {f"d|{_PERCENT}": 100 * curve.values[:, at]}
                        self._add_curves(layer, morph, (_PERCENT, _PERCENT), curve, columns)
                else:
                    columns = dict(zip(_AXES, _as_stored(curve.part, curve.values).T, strict=True))
                    bone, labels = bones[curve.target], _PROPERTIES[curve.part]
                    self._add_curves(layer, bone, labels, curve, columns)
            yield

    def _add(self, tag: str, name: str, *children: Element) -> int:
        """Add an object to the file, and return its number."""
        number, kind = next(self._free_ids), tag.replace("Animation", "Anim")
        title = name.encode() + NAME_END + kind.encode()
        self._objects.append(element(tag, "LSS", number, title, "", children=children))
        return number

    def _connect(self, source: int, target: int, label: str = "") -> None:
        values = ("SLLS", "OP", source, target, label) if label else ("SLL", "OO", source, target)
        self._connections.append(element("C", *values))

    def _add_stack(self, span: Span) -> int:
        """Add a clip without curves, and return the number of its layer."""
        end, kinds = round(span.times[-1] * TICKS), ("Local", "Reference")
        limits = [(kind + side, at) for kind in kinds for side, at in (("Start", 0), ("Stop", end))]
        rows = [element("P", "SSSSL", label, "KTime", "Time", "", at) for label, at in limits]
        stack = self._add("AnimationStack", span.name, element("Properties70", children=rows))
        layer = self._add("AnimationLayer", span.name)
        self._connect(layer, stack)
        times = [element(f"{kind}Time", "LL", 0, end) for kind in kinds]
        take = [element("FileName", "S", f"{span.name}.tak"), *times]
        self._root.child("Takes").children.append(element("Take", "S", span.name, children=take))
        return layer

    def _add_curves(
        self,
        layer: int,
        owner: Element,
        labels: tuple[str, str],
        curve: Curve,
        columns: dict[str, Floats],
    ) -> None:
        """Add the curves (T,) of one property of `owner` to a layer. `labels` are the names of the
        property and of its curve node."""
        firsts = {axis: float(values[0]) for axis, values in columns.items()}
        rows = [element("P", "SSSSD", axis, "Number", "", "A", v) for axis, v in firsts.items()]
        node = self._add("AnimationCurveNode", labels[1], element("Properties70", children=rows))
        self._connect(node, layer)
        self._connect(node, owner.values[0], labels[0])
        ticks = np.round(curve.times * TICKS).astype(np.int64)
        for axis, values in columns.items():
            keyframes = (
                element("Default", "D", firsts[axis]),
                element("KeyVer", "I", _KEY_VERSION),
                element("KeyTime", "l", ticks),
                element("KeyValueFloat", "f", values.astype(np.float32)),
                element("KeyAttrFlags", "i", [_LINEAR]),
                element("KeyAttrDataFloat", "f", [0.0] * 4),
                element("KeyAttrRefCount", "i", [len(ticks)]),
            )
            self._connect(self._add("AnimationCurve", "", *keyframes), node, axis)

    def scene(self) -> FileScene:
        """Return what the file shows and plays."""
        links, settings = Links(self._root), self._root.child("GlobalSettings").properties()
        models = links.tagged("Model")
        numbers = {model.values[0]: at for at, model in enumerate(models)}
        parents, channels = [-1] * len(models), list[float]()
        keyable = []  # each object that curves may be on, with its properties' first channels
        for at, model in enumerate(models):
            for child in links.inside(model, "Model"):
                parents[numbers[child.values[0]]] = at
            own = model.properties()
            channels += [
                *own.get("Lcl Translation", (0, 0, 0)),
                *own.get("Lcl Rotation", (0, 0, 0)),
            ]
            channels += [0, *own.get("Lcl Scaling", (1, 1, 1))]
            starts = {_PROPERTIES[part][0]: CHANNELS * at + PARTS[part].start for part in PARTS}
            keyable.append((model, starts))
        metres = np.diag([*[settings["UnitScaleFactor"][0] / 100] * 3, 1])
        to_blender = metres @ FROM_Y_UP if settings["UpAxis"] == [1] else metres
        scene = FileScene(to_blender, parents, channels, has_euler_angles=True)
        for model in links.tagged("Model", "Mesh"):
            scene.meshes[model.name] = _mesh(links, model, numbers, len(channels))
            for morph in links.morph_channels(model):
                keyable.append((morph, {_PERCENT: len(channels)}))
                channels.append(morph.value(_PERCENT, 0) / 100)
        firsts = {
            node.values[0]: starts[label]
            for owner, starts in keyable
            for node, label in links.on_properties(owner)
        }
        for stack in links.tagged("AnimationStack"):
            scene.clips[stack.name] = dict(_keyframes(links, stack, firsts))
        return scene


def _as_stored(part: str, values: Floats) -> Floats:
    """Return a translation, rotation or scale as FBX stores it: a rotation in Euler degrees."""
    return euler_degrees(values) if part == "rotation" else values


def _set(record: Element, row: Element) -> None:
    """Add a property to an object, in place of any of that name."""
    rows = record.child("Properties70").children
    rows[:] = [*(each for each in rows if each.values[0] != row.values[0]), row]


def _keyframes(
    links: Links, stack: Element, firsts: dict[int, int]
) -> Iterator[tuple[int, tuple[Floats, Floats]]]:
    """Yield each channel that a clip keys, with its times (T,) and values (T,). `firsts` gives the
    first channel of each curve node."""
    for node in links.inside(links.inside(stack, "AnimationLayer")[0], "AnimationCurveNode"):
        for curve, axis in links.on_properties(node):
            times, values = (np.array(curve.value(tag)) for tag in ("KeyTime", "KeyValueFloat"))
            step, unit = (_AXES.index(axis), 1) if axis in _AXES else (0, 100)
            yield firsts[node.values[0]] + step, (times / TICKS, values / unit)


def _mesh(links: Links, model: Element, numbers: dict[int, int], first_weight: int) -> FileMesh:
    geometry, morphs = links.inside(model, "Geometry")[0], links.morph_channels(model)
    points = np.reshape(geometry.value("Vertices"), (-1, 3))
    targets = np.zeros((len(morphs), len(points), 3), np.float32)
    for target, morph in zip(targets, morphs, strict=True):
        shape = links.inside(morph, "Geometry")[0]
        target[np.array(shape.value("Indexes"), int)] = np.reshape(shape.value("Vertices"), (-1, 3))
    skins = links.inside(geometry, "Deformer", "Skin")
    clusters = [c for skin in skins for c in links.inside(skin, "Deformer") if c.value("Indexes")]
    weights = np.zeros((len(points), len(clusters) + 1), np.float32)
    for column, cluster in zip(weights.T, clusters, strict=False):
        column[np.array(cluster.value("Indexes"))] = cluster.value("Weights")
    weights[:, -1] = ~weights.any(axis=1)  # These stay with the mesh's own node.
    holders = [*(links.inside(cluster, "Model")[0] for cluster in clusters), model]
    binds = [*(np.reshape(cluster.value("Transform"), (4, 4)).T for cluster in clusters), np.eye(4)]
    skin = Skin(points, targets, *strongest(weights))
    return FileMesh(
        skin, [numbers[each.values[0]] for each in holders], np.array(binds), first_weight
    )
