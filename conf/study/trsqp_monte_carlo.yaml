description: A million plain samples on each first-order example
problem: [form_example_1, form_example_2, form_example_3, form_example_4]
method: monte_carlo
samples: 1000000
