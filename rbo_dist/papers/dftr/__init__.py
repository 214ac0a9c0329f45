"""Gao and Li's trust region with reweighting, and its baselines."""
