"""Deformation transfer: carrying examples to a mesh of another topology and other proportions.

After Yang et al., "Biharmonic Deformation Transfer with Automatic Key Point Selection". Equation
numbers in this package are that paper's.
"""
