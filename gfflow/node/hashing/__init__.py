"""What decides an op's results: its code hash, and all that is kept under that hash."""
