description: auto from 100 Latin hypercube starts on S-BORM's three systems
problem: [beam, truss, substation]
starts: 100
check_samples: 100000  # the comparison is of costs
