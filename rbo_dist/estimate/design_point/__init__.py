"""The search for design points: the likeliest points of failure in standard normal space."""
