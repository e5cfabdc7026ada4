"""The primal sketch: the weights E, N and T, the Poisson solve, inflection and edges."""
