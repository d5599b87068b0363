"""Asking the function, and checking what it says."""
