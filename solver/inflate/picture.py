"""Pop Out Image: from a picture to a textured shape, inflated or the user's own."""

import numpy as np

from ..checks import checked_cells, checked_rest
from ..errors import InputError
from ..mesh.outline import mesh_outline
from ..mesh.silhouette import find_silhouette
from ..typedefs import Floats, Indices, Mask, Progress
from .inflation import inflate
from .projection import Sight
from .result import PoppedPicture
from .textures import spread_outwards, subject_box, without_details

_SUBJECT_SIZE = 2.0  # The longer side of an inflated subject.
_OUTLINE_VERTICES = 2500


def inflate_picture(
    pixels: Indices, thickness: float = 1.0, progress: Progress = lambda fraction, stage: None
) -> PoppedPicture:
    """Inflate the subject of `pixels` (H, W, 4), bytes with the bottom row first, to a shape."""
    if not 0 < thickness < np.inf:
        raise InputError(f"The thickness must be above 0, not {thickness:g}")
    progress(0.0, "Finding the subject")
    subject, front, back = _textures(pixels)
    progress(0.5, "Inflating")
    outline = mesh_outline(subject, _OUTLINE_VERTICES)
    vertices, faces = inflate(outline, thickness)
    size = np.array(subject.shape[::-1])
    low, high = subject_box(subject)
    middle, scale = (low + high) / 2, _SUBJECT_SIZE / (high - low).max()
    return PoppedPicture(
        vertices=scale * (vertices - [*middle, 0]),
        faces=faces,
        uvs=vertices[faces, :2] / size,
        seen=np.arange(len(faces)) < len(outline.faces),
        front=front,
        back=back,
        frame=scale * np.append(size / 2 - middle, size.max()),
        overlap=1.0,
    )


def project_picture(
    pixels: Indices,
    vertices: Floats,
    triangles: Indices,
    projection: Floats | None = None,
    progress: Progress = lambda fraction, stage: None,
) -> PoppedPicture:
    """Project a picture onto a mesh (N, 3), (F, 3) that is given in the camera's space.

    `projection` (4, 4) is the camera's. Without one, an orthographic frame is fitted to the mesh.
    """
    vertices = checked_rest(vertices)
    faces = checked_cells(triangles, 3, len(vertices), "Faces")
    if len(faces) == 0:
        raise InputError("The reconstruction has no faces to carry the picture")
    progress(0.0, "Finding the subject")
    subject, front, back = _textures(pixels)
    progress(0.5, "Projecting")
    size = np.array(subject.shape[::-1])
    frame = _fitted_frame(vertices[np.unique(faces), :2], subject)
    if projection is None:
        places = (vertices[:, :2] - frame[:2]) / frame[2] * size.max() / size + 0.5
        nearness = vertices[:, 2]
    else:
        if vertices[faces, 2].max() >= 0:
            raise InputError(
                "Part of the reconstruction is behind the scene's camera: move the camera back"
            )
        clip = np.column_stack([vertices, np.ones(len(vertices))]) @ projection.T
        places, nearness = clip[:, :2] / clip[:, 3:] / 2 + 0.5, -clip[:, 2] / clip[:, 3]
    nearness = (nearness - nearness.min()) / (np.ptp(nearness) or 1.0)
    sight = Sight(np.column_stack([places, nearness]), faces)
    uvs, seen = sight.texture_places()
    return PoppedPicture(vertices, faces, uvs, seen, front, back, frame, sight.overlap(subject))


def _textures(pixels: Indices) -> tuple[Mask, Indices, Indices]:
    """Return the subject (H, W), and the textures of its front and of its back."""
    silhouette = find_silhouette(pixels.astype(np.float32) / 255)
    # The shape is opaque, so a faint halo or shadow must not become a part of it.
    subject = silhouette.alpha >= 0.5 * silhouette.alpha.max()
    front = spread_outwards(pixels[..., :3], subject)
    return subject, front, without_details(front, subject)


def _fitted_frame(points: Floats, subject: Mask) -> Floats:
    """Return the frame (3,) in which the subject's box lies over that of the points (N, 2)."""
    low, high = subject_box(subject)
    extent = np.ptp(points, axis=0)
    if not extent.all():
        raise InputError(
            "The reconstruction has no width or no height, seen from the front: turn it to face "
            "the front view"
        )
    scale = extent @ (high - low) / np.sum((high - low) ** 2)
    size = np.array(subject.shape[::-1])
    middle = points.min(axis=0) + extent / 2 + scale * (size - low - high) / 2
    return np.append(middle, scale * size.max())
