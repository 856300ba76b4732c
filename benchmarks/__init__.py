"""Measurements of fit, speed and memory. Run them with `python tools/dev.py bench`."""
