"""Solvers for master problems. `solvers.MasterDispatch` is the way in; it imports the others when needed."""
