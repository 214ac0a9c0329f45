description: auto on the substation at a buffered target of 1e-6, over ten sample sets
problem: substation
target: 1e-6
repeats: 10
