"""From a picture to a textured shape with limbs: inflated, or the user's own reconstruction.

This stands in for the reconstruction step of Lee et al., "Pop-Out Motion: 3D-Aware Image
Deformation via Learning the Shape Laplacian" (section 3), which uses a network for people alone.
"""
