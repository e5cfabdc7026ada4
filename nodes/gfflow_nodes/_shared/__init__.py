"""Building blocks of the standard ops. None of them is an op that a graph can name."""
