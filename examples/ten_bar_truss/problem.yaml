name: ten_bar_truss
description: The lightest ten-bar truss whose areas come from a list of stock sizes.
constants:
  L: [360, 360, 360, 360, 360, 360, 509.117, 509.117, 509.117, 509.117]   # in
design:
  A:                                  # a vector: each of the ten bars takes one of these areas
    size: 10
    unit: in2
    values: [1.62, 2.62, 3.84, 5.12, 7.97, 11.5, 14.2, 16.9, 19.9, 22.9, 26.5, 30, 33.5, 40]
random:
  P: {dist: lognormal, mean: 60, cov: 0.2, size: 2, unit: kip}   # two independent loads
  E: {dist: lognormal, mean: 1e4, cov: 0.05, unit: ksi}
  fy: {dist: lognormal, mean: 25, cov: 0.1, unit: ksi}
model:                                # the truss is redundant, so a function gives its response
  python: "truss.py:respond"
  outputs: {stress: {size: 10}, tip: tip}
cost: 0.1*dot(L, A)                   # the weight in lb
failure:
  yields: abs(stress) > fy            # ten modes, yields[0] to yields[9]
  sags: tip > 2
target: {pf: 1e-3}                    # for all eleven modes together
