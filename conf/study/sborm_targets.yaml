description: S-BORM at other targets (Table 5)
problem: [beam, truss, substation]
method: sborm
target: [1e-2, 1e-4]
