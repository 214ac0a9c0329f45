title: "A cross-entropy method accelerated derivative-free RBDO algorithm (Gao and Li)"

studies:
  2: [dftr_ce_disk, dftr_ce_disk_rare]
  3: [dftr_ce_cantilever]
  5: [dftr_ce_side_impact, dftr_ce_side_impact_start, dftr_ce_side_impact_score]
  figure_2: [dftr_ce_path, dftr_ce_boundary]

scorecard_notes:
  - >-
    A tolerance is three standard errors of the difference between two independent results, plus
    half a unit of the last printed digit. For a feasible rate the error is the binomial one, and
    otherwise it comes from the spread of our runs. Table 5 prints a single run, which is taken as
    exact.
  - >-
    The paper states no bounds or starts for the disk and the cantilever, and every count depends
    on them. Ours stand under each table.
  - >-
    The true optimum decides a cost; one below it misses the target, and is never better. Nothing
    decides a single design variable, a probability, or a number from the middle of a run.

# Not from the paper. Disk and cantilever by quadrature: experiments/dftr/exact.py.
true_cost:
  disk: {0.1: 2.17834, 1e-06: 24.95406}  # by target
  cantilever: {0.01: 4.726180, 0.001: 4.712725}  # by sigma
  side_impact: 24.38725

# From here on, as printed. Text keeps a number's digits.
repeats: 100
allowance: 1.1  # a design counts as feasible up to this multiple of its target
table_2:
  - {target: 0.1, method: score_function, feasible: 0.88, cost: "2.10", passes: 137}
  - {target: 0.1, method: dftr_ce, feasible: 1.0, cost: "2.15", passes: 13}
  - {target: 1e-6, method: score_function, feasible: 0.79, cost: "24.97", passes: 152}
  - {target: 1e-6, method: dftr_ce, feasible: 1.0, cost: "24.94", passes: 50}
table_3:
  - {sigma: 0.01, method: score_function, feasible: 1.0, cost: "4.73", passes: 143}
  - {sigma: 0.01, method: dftr_ce, feasible: 1.0, cost: "4.71", passes: 46}
  - {sigma: 0.001, method: score_function, feasible: 0.0, cost: null, passes: null}
  - {sigma: 0.001, method: dftr_ce, feasible: 1.0, cost: "4.71", passes: 48}
table_5:
  - {iteration: 1, cost: "30.7", pf: "3.4e-4", passes: 0}
  - {iteration: 5, cost: "29.0", pf: "7.6e-4", passes: 5}
  - {iteration: 11, cost: "28.4", pf: "9.0e-4", passes: 27}
side_impact_design: ["0.50", "1.33", "0.50", "1.34", "1.38", "1.37", "1.41"]

# By table and scorecard item.
errata:
  2:
    target 0.1, score_function, cost: >-
      No design that meets the target is this cheap; it lies at the edge of the 10% allowance.
    target 0.1, dftr_ce, cost: >-
      No design that meets the target is this cheap; it lies inside the 10% allowance.
  3:
    sigma 0.01, dftr_ce, cost: >-
      At a cost of 4.71 the pf is at least 1.6e-6, which is infeasible by the paper's own rule.
