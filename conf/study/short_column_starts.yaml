description: The short column by both methods from 50 Latin hypercube starts
problem: short_column
method: [outer_approximation, nested_form]
starts: 50
