# Design for a pf target by SLSQP with score-function gradients; the trust region's baseline.
name: score_function
