"""Point handles: their search, their biharmonic weights, and refinement.

After Kim et al., "OptCtrlPoints: Finding the Optimal Control Points for Biharmonic 3D Shape
Deformation". Equation numbers in this package are that paper's.
"""
