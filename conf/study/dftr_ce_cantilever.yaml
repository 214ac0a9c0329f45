description: The cantilever at a pf of 1e-6, as in the cross-entropy paper (Table 3)
problem: cantilever
problem.constants.sigma: [0.01, 0.001]
method: [score_function, dftr_ce]
repeats: 100
# As in the paper. Its first radius of 0.1 is given here as a share of the widest range.
method.acceptance: strict
method.grow: 1.1
method.shrink: 0.9
method.radius: 0.0333
