"""Example-driven posing: the live modes, and the operators that make shape keys from examples."""
