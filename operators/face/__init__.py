"""Add ARKit Keys, and clicking a face that it does not find."""
