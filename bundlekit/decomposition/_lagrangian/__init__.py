"""Lagrangian relaxation: a bound from the blocks, and solutions made of theirs."""
