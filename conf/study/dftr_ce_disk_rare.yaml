description: The disk at a pf of 1e-6, as in the cross-entropy paper (Table 2)
problem: disk
target: 1e-6
problem.design.x.start: 3.5
problem.design.r.start: 0.25
method: [score_function, dftr_ce]
repeats: 100
# As in the paper. Its first radius of 0.1 is given here as a share of the widest range.
method.acceptance: strict
method.grow: 1.1
method.shrink: 0.9
method.radius: 0.02
