"""The one writer each of keyframes, drivers, shape keys, node trees, weights and copies."""
