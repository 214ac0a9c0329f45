description: The beam's buffered probability on a grid of 100 by 100 designs
problem: beam
method: monte_carlo
# 100 points from bound to bound
problem.design.mu_M.start: range(500, 1501, 10.101010101010101)
problem.design.mu_T.start: range(50, 150.1, 1.0101010101010101)
