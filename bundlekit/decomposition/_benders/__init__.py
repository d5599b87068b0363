"""Benders decomposition: a master in the complicating variables, and blocks that give it cuts."""
