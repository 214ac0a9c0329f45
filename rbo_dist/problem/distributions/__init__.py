"""The marginal distributions. A new family is one function in families.py."""
