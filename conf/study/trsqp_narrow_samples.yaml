description: The paper's 100 narrow importance samples on example 3, over 21 sample sets
problem: form_example_3
method: importance
method.searches: 1
method.spread: 0.2
method.plain_share: 0
samples: 100
repeats: 21
