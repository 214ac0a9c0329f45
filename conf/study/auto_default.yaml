description: auto with no other keys on S-BORM's three systems, over 50 sample sets
problem: [beam, truss, substation]
repeats: 50
