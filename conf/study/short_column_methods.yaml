description: The short column from (5, 15) by both methods, with exact gradients and as a black box
problem: short_column
method: [outer_approximation, nested_form]
method.finite_differences: [false, true]
