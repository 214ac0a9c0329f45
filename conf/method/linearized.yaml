# First-order design from few calls of a costly model, for any target and any cut sets.
name: linearized
