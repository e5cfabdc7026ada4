"""What all writers share. The formats are in `formats/`."""
