"""Calling the user's own code: a Python function, or an external program."""
