description: The side impact from the printed start, as in the cross-entropy paper (Table 5)
problem: side_impact
method: dftr_ce
repeats: 10
# As in the paper.
method.acceptance: strict
method.grow: 1.1
method.shrink: 0.9
