"""Saving a run between two master solves, and going on from there."""
