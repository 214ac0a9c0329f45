description: The paper's 2,000 importance samples on example 4, over 21 sample sets
problem: form_example_4
method: importance
method.searches: 1
method.plain_share: 0
samples: 2000
repeats: 21
