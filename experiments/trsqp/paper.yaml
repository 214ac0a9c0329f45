title: "Trust-region SQP as a first-order reliability method (Ghorbanzadeh, Homami and Shahrouzi)"

# Each table comes with its example's figures.
studies:
  2: [trsqp_rules, trsqp_corrections, trsqp_monte_carlo, trsqp_nodes]
  3: [trsqp_rules, trsqp_corrections, trsqp_monte_carlo, trsqp_nodes]
  4: [trsqp_rules, trsqp_corrections, trsqp_monte_carlo, trsqp_narrow_samples]
  6: [trsqp_rules, trsqp_corrections, trsqp_monte_carlo, trsqp_wide_samples]

scorecard_notes:
  - >-
    A computed beta must agree to one unit of its last printed digit (the paper cuts digits off),
    and its pf to what that unit makes of it. A Monte Carlo value must agree to three standard
    errors of the difference between two independent studies, and an importance-sampling value must
    lie within two standard deviations of our median. Counts must be equal.
  - >-
    The paper's evaluations only repeat its iterations, which no black box allows. They get no
    verdict.

# Not from the paper. By quadrature; example 4 by sampling, to about 0.0006.
true_beta: {form_example_1: 3.34603, form_example_2: 2.74574, form_example_3: 1.86173,
            form_example_4: 2.7475}
# Not from the paper. The distance of the nearest failing point, which is what a first-order rule
# seeks. By a scan of the plane: tests/papers/test_scorecard.py. Example 4 has eight variables.
true_form_beta: {form_example_1: 2.8787, form_example_2: 2.2995, form_example_3: 1.1852}

# From here on, as printed. `unit` is the last digit of beta, and an empty row did not converge.
monte_carlo_samples: 1000000
table_2:
  problem: form_example_1
  figures: [1, 2]
  unit: 0.001
  design_point: {u: [-2.4408, 1.5264], unit: 0.0001}
  rows:
    DSTM: {}
    CFSL: {}
    TRSQP: {beta: 2.878, pf: 0.002001, iterations: 10, evaluations: 10}
    TRSQP-PE: {beta: 3.340, pf: 0.000418, evaluations: 28, nodes: 9}
    MCS: {beta: 3.339, pf: 0.000420, evaluations: 1000000}
table_3:
  problem: form_example_2
  figures: [3, 4]
  unit: 0.001
  rows:
    DSTM: {}
    CFSL: {beta: 1.796, pf: 0.036247, iterations: 100, evaluations: 100}
    TRSQP: {beta: 2.299, pf: 0.010738, iterations: 7, evaluations: 7}
    TRSQP-PE: {beta: 2.700, pf: 0.003466, evaluations: 37, nodes: 15}
    MCS: {beta: 2.745, pf: 0.003025, evaluations: 1000000}
table_4:
  problem: form_example_3
  figures: [5, 6]
  unit: 0.001
  design_point: {u: [0.44097, 1.10007], unit: 0.00001}
  rows:
    DSTM: {}
    CFSL: {}
    TRSQP: {beta: 1.185, pf: 0.11797, iterations: 5, evaluations: 5}
    TRSQP-IS: {beta: 1.840, pf: 0.03179, evaluations: 105}
    MCS: {beta: 1.861, pf: 0.03133, evaluations: 1000000}
table_6:
  problem: form_example_4
  figures: [8]
  unit: 0.0001
  rows:
    DSTM: {beta: 2.1231, pf: 0.01687, iterations: 27, evaluations: 27}
    CFSL: {beta: 2.1231, pf: 0.01687, iterations: 54, evaluations: 54}
    TRSQP: {beta: 2.1230, pf: 0.01687, iterations: 15, evaluations: 15}
    TRSQP-IS: {beta: 2.7300, pf: 0.01687, evaluations: 2015}
    MCS: {beta: 2.7360, pf: 0.00310, evaluations: 1000000}

# By table: items whose printed value is not the paper's result, so that ours cannot beat it.
misprints:
  6: [TRSQP-IS pf]

# By table and scorecard item.
errata:
  3:
    CFSL beta: The printed value is not the distance of any design point.
  4:
    TRSQP-IS beta: A spread of 0.2 mostly misses the second region; the printed value was lucky.
    TRSQP-IS pf: The printed beta of 1.840 belongs to a pf of 0.03288.
  6:
    TRSQP-IS pf: The paper repeats the row above; its beta of 2.73 belongs to a pf of 0.003167.
