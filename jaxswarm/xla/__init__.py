"""All that knows XLA's habits: platform forms, loops, fusion hints and fast functions."""
