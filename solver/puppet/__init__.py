"""Puppets: elastic poses solved once, and a closed form fitted to them for playback.

After Poranne and Lipman, "Simple Approximations of Planar Deformation Operators".
"""
