"""What popping a picture out returns. NumPy alone, so that Blender can read it."""

from dataclasses import dataclass

from ..skinning.result import SkinFit
from ..typedefs import Floats, Indices, Mask


@dataclass(frozen=True)
class PoppedPicture:
    """A mesh with a picture on it, in the camera's space: X right, Y up, Z towards the viewer."""

    vertices: Floats  # (N, 3)
    faces: Indices  # (F, 3)
    uvs: Floats  # (F, 3, 2)
    seen: Mask  # (F,) the faces that show `front`; the others show `back`
    front: Indices  # (H, W, 3) bytes: the picture, with the subject's colours spread outwards
    back: Indices  # (h, w, 3) bytes: the same without its details
    frame: Floats  # (3,) an orthographic picture's middle, x and y, and its longer side
    overlap: float  # of the mesh's outline and the subject's, from 0 to 1


@dataclass(frozen=True, kw_only=True)
class LimbFit(SkinFit):
    """K bones in chains along the limbs of a picture's subject."""

    names: list[str]  # without their sides
    is_limb: Mask  # (K,) as opposed to a bone of the trunk
    front: Floats  # (3,) towards the viewer
