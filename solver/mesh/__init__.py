"""Cleaning, loose parts, sampling, and the surface and volume energies."""
