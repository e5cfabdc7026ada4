"""A module for each kind of op: its decorator, and the `Kind` that the engine works with."""
