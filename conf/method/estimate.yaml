# The failure probability to a given precision, by monte_carlo, mixture or subset as it needs.
name: estimate
