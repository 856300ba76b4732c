"""Popping a picture out into a rigged shape."""
