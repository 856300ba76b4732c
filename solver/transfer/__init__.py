"""Deformation transfer: carrying examples to a mesh of another topology and other proportions."""
