description: S-BORM's proximal parameter (Table 2)
problem: [beam, truss, substation]
method: sborm
method.lambda: [0.005, 0.01, 0.02, 0.04, 0.08, 1]
