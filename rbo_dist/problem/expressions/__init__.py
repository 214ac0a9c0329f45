"""Formulas: their grammar, and the graph that gives their values and exact gradients."""
