name: partial_factor
description: The load factors that give every load ratio its reliability with the least material.
constants:
  ratio: [0.1, 0.3, 0.5, 0.7, 0.9]     # the variable load's share of the characteristic load
  weight: [0.1, 0.3, 0.3, 0.2, 0.1]    # how often each is built
design:
  gamma_G: {bounds: [1, 2]}
  gamma_Q: {bounds: [1, 3]}
random:                                # each over its characteristic value
  R: {dist: lognormal, fractile: [0.05, 1], cov: 0.1}
  G: {dist: normal, mean: 1, cov: 0.1}
  Q: {dist: gumbel, fractile: [0.98, 1], cov: 0.4, max_of: 50}   # 98% of the yearly maximum
define:
  size: 1.1*(gamma_G*(1 - ratio) + gamma_Q*ratio)   # the code's rule, with a material factor of 1.1
cost: dot(weight, size)
failure:
  fails: (1 - ratio)*G + ratio*Q > size*R           # one mode for each ratio
target: {beta: 3.8, each: true}
