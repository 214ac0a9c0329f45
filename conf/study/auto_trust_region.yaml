description: auto beside dftr_ce, from the same 20 Latin hypercube starts
problem: [disk, cantilever, side_impact]
method: [auto, dftr_ce]
starts: 20
