description: Three methods on the cantilever at a pf of 0.1, as in the reweighting paper (Table 2)
problem: cantilever
target: 0.1
problem.constants.sigma: [0.1, 0.01]
samples: [10000, 100000]
method: [score_function, dftr, dftr_reweighted]
repeats: 100
method.sampling: plain
# As in the paper. Its first radius of 0.1 is given here as a share of the widest range.
method.acceptance: strict
method.grow: 1.1
method.shrink: 0.9
method.radius: 0.0333
method.fit: pf
