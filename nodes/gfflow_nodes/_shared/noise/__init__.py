"""Models of noise, and the error of a filter."""
