"""Rigid bones and their weights, fitted to the examples."""
