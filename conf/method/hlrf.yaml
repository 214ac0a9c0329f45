# First-order reliability by Hasofer-Lind-Rackwitz-Fiessler steps; a baseline that may cycle.
name: hlrf
