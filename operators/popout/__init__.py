"""Rigging what has no mesh to start from: a point cloud, or a picture."""
