"""Importance sampling for voting gates: at least k of n modes."""
