"""Seeded streams, the compiled pass, tail statistics and the evaluator."""
