"""Where tasks run. `protocol.py` has all that the rest of gfflow knows of it."""
