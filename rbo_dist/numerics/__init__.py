"""Numerical tools that know no problem: quadratic programs, SQP and compiled loops."""
