# A rare failure probability, by importance sampling that adapts level by level.
name: cross_entropy
