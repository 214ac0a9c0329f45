# Design for a pf target by a derivative-free trust region, with plain samples at every point.
name: dftr
