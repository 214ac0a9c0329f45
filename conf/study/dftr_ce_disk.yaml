description: The disk at a pf of 0.1, as in the cross-entropy paper (Table 2)
problem: disk
target: 0.1
problem.design.x.start: 1
problem.design.r.start: 0.3
method: [score_function, dftr_ce]
repeats: 100
# As in the paper. Its first radius of 0.1 is given here as a share of the widest range.
method.acceptance: strict
method.grow: 1.1
method.shrink: 0.9
method.radius: 0.02
