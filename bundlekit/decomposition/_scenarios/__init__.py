"""Two-stage stochastic programs, whose blocks are their scenarios."""
