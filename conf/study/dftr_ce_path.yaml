description: The path to the cantilever's optimum from two starts (Figure 2)
problem: cantilever
problem.constants.sigma: 0.001
problem.design.t.start: [2.5, 2.2]
method: dftr_ce
# As in the paper. Its first radius of 0.1 is given here as a share of the widest range.
method.acceptance: strict
method.grow: 1.1
method.shrink: 0.9
method.radius: 0.0333
