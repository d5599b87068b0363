"""Running several methods on several problems, and the table of what they need."""
