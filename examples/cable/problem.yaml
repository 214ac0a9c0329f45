name: cable
description: The thinnest wires for a cable of 40, which is lost when 7 of them break.
constants: {wires: 40, lost: 7}
design:
  d: {bounds: [2, 10], unit: mm}
random:
  F: {dist: gumbel, mean: 500e3, cov: 0.12, unit: N}                  # on the whole cable
  f: {dist: weibull, mean: 1770, cov: 0.1, size: wires, unit: MPa}    # each wire's own strength
define:
  area: pi*d^2/4
cost: wires*area
failure:
  breaks: F/(wires - lost + 1) > f*area      # on the safe side: the share of the last wires to hold
cut_sets: [{at_least: lost, of: [breaks]}]   # 18.6 million combinations, none of them listed
target: {pf: 1e-6}
