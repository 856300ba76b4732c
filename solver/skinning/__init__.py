"""Rigid bones and their weights, fitted to the examples.

After Le and Deng, "Smooth Skinning Decomposition with Rigid Bones".
"""
