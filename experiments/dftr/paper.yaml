title: "A derivative-free trust-region algorithm for reliability-based optimization (Gao and Li)"

studies:
  2: [dftr_cantilever, dftr_log_fit]

scorecard_notes:
  - >-
    A tolerance is three standard errors of the difference between two independent means, taking
    the spread of our runs for both, plus half a unit of the last printed digit.
  - >-
    The paper states neither bounds nor starts, and every count and error depends on them. All runs
    here start at the midpoint (2.5, 2.5) of the bounds [1, 4].
  - >-
    A smaller error is not called better. The paper measures it from a sampled solution, not from
    the true optimum, and our start lies on the optimum's line of symmetry.

# Not from the paper. By sigma, from quadrature: experiments/dftr/exact.py.
optimum:
  0.1: [2.11163, 2.11163]
  0.01: [2.049656, 2.049656]

# From here on, as printed. Errors are text, which keeps their digits.
repeats: 100
table_2:
  - {sigma: 0.1, samples: 10000, method: score_function, error: "0.079", passes: 142}
  - {sigma: 0.1, samples: 10000, method: dftr, error: "0.025", passes: 620}
  - {sigma: 0.1, samples: 10000, method: dftr_reweighted, error: "0.0273", passes: 49}
  - {sigma: 0.1, samples: 100000, method: score_function, error: "0.063", passes: 140}
  - {sigma: 0.1, samples: 100000, method: dftr, error: "0.021", passes: 380}
  - {sigma: 0.1, samples: 100000, method: dftr_reweighted, error: "0.0217", passes: 28}
  - {sigma: 0.01, samples: 10000, method: score_function, error: "0.0334", passes: 114}
  - {sigma: 0.01, samples: 10000, method: dftr, error: "0.015", passes: 420}
  - {sigma: 0.01, samples: 10000, method: dftr_reweighted, error: "0.0201", passes: 29}
  - {sigma: 0.01, samples: 100000, method: score_function, error: "0.031", passes: 126}
  - {sigma: 0.01, samples: 100000, method: dftr, error: "0.011", passes: 320}
  - {sigma: 0.01, samples: 100000, method: dftr_reweighted, error: "0.0165", passes: 18}
