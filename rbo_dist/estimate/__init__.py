"""How likely failure is at one design."""
