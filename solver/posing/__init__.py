"""Example-driven posing (Gao et al., "Sparse Data Driven Mesh Deformation").

`lasso`, `keys` and `model` run inside Blender on every drag, and need NumPy alone.
"""
