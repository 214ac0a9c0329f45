description: auto on the substation with a guarantee, over 100 sample sets
problem: substation
confidence: 0.95
repeats: 100
check_samples: 100000  # the comparison uses the exact formula
