title: "S-BORM: reliability-based optimization of general systems (Byun, de Oliveira and Royset)"

studies:
  1: [sborm_defaults]
  2: [sborm_defaults, sborm_lambda]
  3: [sborm_defaults, sborm_theta]
  4: [sborm_defaults, sborm_omega]
  5: [sborm_defaults, sborm_targets]
  6: [sborm_defaults, sborm_starts]
  grid: [sborm_grid]

scorecard_notes:
  - >-
    A tolerance is three standard errors of the difference between two independent studies. For a
    cost or a design variable, the standard error is the optimum's spread between sample sets. For
    a probability or a share it is the binomial one at the published value. For a count of loops it
    is the spread over the sample sets of Table 1, and the tolerance is at least 1.
  - Times depend on the machine and the language, and get no verdict.
  - >-
    The true optimum decides a cost; one below it misses the target, and is never better. Nothing
    decides a single design variable, a probability or a change between tables.

# Not from the paper. The optimum for infinitely many samples, by buffered target: beam and truss by
# importance sampling (to about 0.02%), the substation by its 4,096 states and quadrature.
true_cost:
  beam: {0.01: 2315.6, 0.001: 2741.6, 0.0001: 3106.9}
  truss: {0.01: 27.32, 0.001: 28.59, 0.0001: 29.71}
  substation: {0.01: 33.094, 0.001: 36.008, 0.0001: 38.896}
# Not from the paper. Standard deviations of the optimum between sets of samples, from
# `method=tail_sqp samples=399600 seed=range(100,130)`. A variable at its bound has none, and is
# compared to the printed digits.
spread:
  beam: {cost: 15, design: [7.5, 0]}
  truss: {cost: 0.038, design: [0.0029, 0, 0.0037, 0]}
  substation: {cost: 0.073, design: [0.032, 0.055, 0.057, 0.038, 0, 0.045]}

# From here on, as printed. The beam's design is printed in reverse, and stands here in its order.
samples: 399600
table_1:
  beam: {seconds: 0.136, loops: 7, calls: 2797200, serious: 7, gradient_calls: 5600,
         design: [1297, 150.0], cost: 2743, buffered_pf: 9.985e-4, pf: 2.678e-4}
  truss: {seconds: 13.6, loops: 3, calls: 1198800, serious: 3, gradient_calls: 2400,
          design: [1.586, 1.000, 1.459, 1.000], cost: 28.63, buffered_pf: 9.735e-4, pf: 3.654e-4}
  substation: {seconds: 2.83, loops: 10, calls: 3996000, serious: 10, gradient_calls: 8000,
               design: [7.017, 7.047, 7.095, 7.024, 1.000, 7.016],
               cost: 36.20, buffered_pf: 9.860e-4, pf: 4.429e-4}

# [highest, lowest] over the parameter's values
table_2:
  beam: {seconds: [0.73, 0.14], loops: [26, 7], serious: [26, 7], cost: [2743, 2718],
         buffered_pf: [9.985e-4, 9.985e-4], pf: [3.103e-4, 2.678e-4]}
  truss: {seconds: [55, 19], loops: [4, 2], serious: [4, 2], cost: [29.35, 28.63],
          buffered_pf: [9.760e-4, 8.834e-4], pf: [3.754e-4, 3.353e-4]}
  substation: {seconds: [4.9, 2.1], loops: [10, 10], serious: [10, 10], cost: [36.78, 36.14],
               buffered_pf: [9.960e-4, 9.635e-4], pf: [4.354e-4, 4.304e-4]}
table_3:
  beam: {seconds: [0.21, 0.14], loops: [12, 3], serious: [10, 3], cost: [2743, 2718],
         buffered_pf: [9.985e-4, 9.985e-4], pf: [3.128e-4, 2.678e-4]}
  truss: {seconds: [51, 19], loops: [4, 2], serious: [3, 2], cost: [28.82, 28.61],
          buffered_pf: [9.960e-4, 7.432e-4], pf: [3.879e-4, 2.928e-4]}
  substation: {seconds: [2.2, 2.1], loops: [10, 10], serious: [10, 10], cost: [39.21, 36.15],
               buffered_pf: [9.910e-4, 9.735e-4], pf: [4.455e-4, 4.204e-4]}
table_4:
  beam: {seconds: [0.40, 0.14], loops: [10, 8], serious: [7, 6], cost: [2743, 2718],
         buffered_pf: [9.985e-4, 9.985e-4], pf: [3.05e-4, 2.678e-4]}
  truss: {seconds: [42, 19], loops: [6, 2], serious: [5, 2], cost: [29.29, 28.61],
          buffered_pf: [9.860e-4, 8.684e-4], pf: [3.779e-4, 3.353e-4]}
  substation: {seconds: [5.13, 1.4], loops: [10, 10], serious: [10, 10], cost: [38.39, 36.06],
               buffered_pf: [9.860e-4, 9.585e-4], pf: [4.330e-4, 4.054e-4]}

# `change` is from Table 1. The targets are printed as 0.1e-2 and 0.1e-4; the text has them right.
table_5:
  0.01:
    beam: {seconds: 0.131, loops: 8, serious: 8, design: [1092, 150.0], cost: 2334,
           buffered_pf: 9.975e-3, pf: 3.030e-3, change: {loops: 1, serious: 1, cost: -409.3}}
    truss: {seconds: 40.4, loops: 2, serious: 2, design: [1.501, 1.090, 1.338, 1.000], cost: 27.73,
            buffered_pf: 9.015e-3, pf: 3.636e-3, change: {loops: -1, serious: -1, cost: -0.6300}}
    substation: {seconds: 3.21, loops: 6, serious: 6, cost: 34.39,
                 design: [6.435, 6.435, 6.435, 6.435, 2.218, 6.435],
                 buffered_pf: 9.949e-3, pf: 4.268e-3, change: {loops: -4, serious: -4, cost: -1.809}}
  0.0001:
    beam: {seconds: 0.561, loops: 7, serious: 7, design: [1471, 150.0], cost: 3091,
           buffered_pf: 9.976e-5, pf: 3.100e-5, change: {loops: 0, serious: 0, cost: 348.2}}
    truss: {seconds: 32.8, loops: 3, serious: 3, design: [1.668, 1.000, 1.765, 1.000], cost: 29.72,
            buffered_pf: 9.801e-5, pf: 3.300e-5, change: {loops: 0, serious: 0, cost: 1.090}}
    substation: {seconds: 5.80, loops: 8, serious: 8, cost: 39.08,
                 design: [7.615, 7.616, 7.617, 7.616, 1.000, 7.616],
                 buffered_pf: 9.801e-5, pf: 4.350e-5, change: {loops: -2, serious: -2, cost: 2.881}}

table_6:
  beam: {design: [1257, 150.0], cost: 2709, buffered_pf: 9.960e-4, pf: 3.203e-4, share: 1.00}
  truss: {design: [1.581, 1.000, 1.443, 1.000], cost: 28.52, buffered_pf: 9.835e-4, pf: 3.679e-4,
          share: 0.46}
  substation: {design: [7.215, 6.896, 7.391, 7.391, 1.000, 6.906], cost: 36.80,
               buffered_pf: 6.857e-4, pf: 3.053e-4, share: 0.07}

grid:
  beam: {design: [1298, 149.0], cost: 2745, buffered_pf: 9.935e-4, pf: 2.678e-4}

# By table and the start of a scorecard item.
errata:
  1:
    substation buffered pf: The paper's text gives 9.635e-4 for the same design.
    substation pf: The paper's text gives 4.179e-4 for the same design.
  5:
    truss at 0.01 change in cost: The paper's own costs differ by -0.90, not the printed -0.63.
    truss at 0.0001 x3: The printed design costs 30.6, not the 29.72 beside it; x3 is a misprint.
  6:
    beam mu_M: The printed design costs 2,664, not the 2,709 beside it.
    substation cost: The paper's best of 100 starts is dearer than its own Table 1.
