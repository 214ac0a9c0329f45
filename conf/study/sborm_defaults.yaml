description: S-BORM on its three systems from the midpoint, over five sample sets (Table 1)
problem: [beam, truss, substation]
method: sborm
repeats: 5
