description: Lines through the paper's 9 and 15 Gauss-Hermite nodes, plain and scaled
problem: [form_example_1, form_example_2]
method: line
method.searches: 1
method.rule: [hermite, scaled_hermite]
method.nodes: [9, 15]
