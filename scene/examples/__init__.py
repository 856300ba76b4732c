"""The one reader of shape keys and animation. Each source of examples gives a `Reading`."""
