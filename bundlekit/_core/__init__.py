"""The data that the loop, the components and the master solvers pass to each other."""
