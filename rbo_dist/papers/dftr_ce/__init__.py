"""Gao and Li's trust region with cross-entropy importance sampling."""
