"""What `benders`, `stochastic` and `lagrangian` have in common."""
