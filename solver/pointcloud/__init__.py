"""Points without trustworthy topology, such as clouds and fused scans, as a prepared mesh.

After Lee et al., "Pop-Out Motion: 3D-Aware Image Deformation via Learning the Shape Laplacian".
Equation numbers in this package are that paper's.
"""
