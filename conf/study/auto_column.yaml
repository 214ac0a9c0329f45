description: auto on the short column's beta target, from 20 Latin hypercube starts
problem: short_column
starts: 20
