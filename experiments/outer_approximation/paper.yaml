title: "Algorithms for reliability-based optimal design: outer approximations"

studies:
  comparison: [short_column_methods, short_column_schedule]
  starts: [short_column_starts]

scorecard_notes:
  - A design variable must agree to one unit of its last printed digit. Counts must be equal.
  - >-
    Our evaluations include the points at which a gradient was taken, and the search that confirms
    the final beta.

# As printed in section 5, which has no table.
design: {b: 8.668, h: 25.0}
unit: {b: 0.001, h: 0.1}
counts:
  outer_approximation: {iterations: 14, evaluations: 98, gradient_evaluations: 77}
  nested_form: {evaluations: 227, gradient_evaluations: 227}
