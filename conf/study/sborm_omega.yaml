description: The size of S-BORM's active set (Table 4)
problem: [beam, truss, substation]
method: sborm
method.omega: [1.2, 1.5, 2, 3, 5]
