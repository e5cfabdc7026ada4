"""Running an iteration, a pass at a time."""
