"""Shapes without trustworthy topology: point clouds, fused scans and pictures."""
