"""What only a run can find wrong with an op or an input."""
