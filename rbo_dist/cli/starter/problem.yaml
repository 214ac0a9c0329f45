# What can be chosen, what is uncertain, what it costs and what counts as failure.
#   rbo-dist check problem=problem.yaml    shows how this file is understood
#   rbo-dist run problem=problem.yaml      finds the cheapest reliable design, and checks it
# Units are yours, and nothing converts them. Here they are N and mm.
name: timber-beam
description: A simply supported timber beam under a point load at midspan

# Fixed numbers. Change or sweep one without editing: problem.constants.span=3000,4000
constants:
  span: 4000

# What can be chosen. The search begins at `start`, or else between the bounds.
design:
  b: {bounds: [80, 200]}               # width
  h: {bounds: [150, 400], start: 300}  # depth

# What is uncertain. A parameter may be an expression of the design, as in `mean: b`.
#   normal, lognormal, gumbel, weibull, gamma: `mean` with `std` or `cov` (std over mean)
#   exponential: `mean`      uniform: `low` and `high`      scipy.NAME: SciPy's parameters
random:
  load: {dist: gumbel, mean: 12000, cov: 0.25}      # the largest in the service life
  strength: {dist: lognormal, mean: 36, cov: 0.2}   # in bending
  modulus: {dist: lognormal, mean: 11000, cov: 0.13}

# Measured samples can stand in for distributions (`data:`), and a Python function or a program
# for formulas (`model:`). See docs/data.md and docs/models.md.

# Variables are independent unless they are listed here.
correlation:
  - [strength, modulus, 0.6]

# Named steps. Expressions have + - * / ^, pi, sqrt exp log log10 sin cos tan tanh abs min max,
# and where(condition, a, b).
define:
  stress: 1.5 * load * span / (b * h^2)
  deflection: load * span^3 / (4 * modulus * b * h^3)

# What to make small: here the timber, in litres.
cost: b * h * span / 1e6

# Limits on the design alone, with <=, >= or ==.
constraints:
  - h <= 3 * b

# Each mode is an inequality that is true when the structure FAILS. Ratios keep modes in
# different units comparable, which a buffered target needs. Divide only by what stays positive.
failure:
  breaks: stress / strength > 1
  sags: deflection / (span / 150) > 1

# Any one mode fails the system. If it takes several at once, list each such set:
# cut_sets:
#   - [breaks, sags]

# How rare failure must be. One of:
#   {pf: 1e-3}           the probability of failure
#   {buffered_pf: 1e-3}  a stricter measure, which also weighs how far failures go
#   {beta: 3.1}          the first-order reliability index
# Add `each: true` to hold every mode to it on its own.
target: {buffered_pf: 1e-3}
