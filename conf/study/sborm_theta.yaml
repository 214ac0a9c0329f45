description: S-BORM's first penalty (Table 3)
problem: [beam, truss, substation]
method: sborm
method.theta: [0.25, 0.5, 1, 2, 4, 8]
