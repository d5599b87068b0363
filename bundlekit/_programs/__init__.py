"""Linear programs as data, and programs made from others."""
