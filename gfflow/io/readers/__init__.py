"""From a path or an array to a `Source`. The formats are in `formats/`."""
