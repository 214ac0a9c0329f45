description: The cantilever's pf on a grid of designs, for the feasible boundary (Figure 2)
problem: cantilever
problem.constants.sigma: 0.001
method: cross_entropy
samples: 10000
problem.design.w.start: range(2.0, 2.56, 0.05)
problem.design.t.start: range(2.0, 2.56, 0.05)
