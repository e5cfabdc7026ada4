"""Linear, frequency and window filters."""
