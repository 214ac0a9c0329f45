description: The plain trust region of Table 2 again, with surrogates of ln pf instead of pf
problem: cantilever
target: 0.1
problem.constants.sigma: [0.1, 0.01]
samples: [10000, 100000]
method: dftr
repeats: 100
# As in the paper. Its first radius of 0.1 is given here as a share of the widest range.
method.acceptance: strict
method.grow: 1.1
method.shrink: 0.9
method.radius: 0.0333
