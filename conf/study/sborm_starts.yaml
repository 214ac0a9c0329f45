description: S-BORM from 100 Latin hypercube starts (Table 6)
problem: [beam, truss, substation]
method: sborm
starts: 100
