description: The short column with the paper's tolerances C/i, and every point kept
problem: short_column
method: outer_approximation
method.schedule: [1, 1e-2, 1e-4]
method.drop_inactive: false
