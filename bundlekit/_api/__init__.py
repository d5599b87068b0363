"""The functions that run a method, and what the applications share."""
