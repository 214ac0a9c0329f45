# First-order reliability by HLRF steps with a line search; a baseline.
name: ihlrf
