# Needs OpenSeesPy: pip install openseespy. On Debian or Ubuntu, also: sudo apt-get install libblas3 liblapack3
name: frame
description: A yielding steel frame in OpenSees, with sections from catalogues

constants: {span: 6, storey: 3.5, drift_limit: 0.02}    # m, m, and a share of the height

# Columns of the catalogues: mass in kg/m, I in cm4, and the plastic modulus W in cm3. They are
# nominal values for this example; take yours from your supplier's tables.
design:
  column: {catalogue: columns.csv, key: name}
  beam: {catalogue: beams.csv, key: name}

random:
  floor_load: {dist: gumbel, mean: 28, cov: 0.2}       # kN/m
  fy_column: {dist: lognormal, mean: 390, cov: 0.07}   # MPa
  fy_beam: {dist: lognormal, mean: 390, cov: 0.07}
  wind: {dist: gumbel, mean: 110, cov: 0.25}           # kN of base shear; OpenSees never sees it

model:
  command: "{python} {input}"
  template: frame.py.tmpl
  outputs:
    # A recorder writes a row for each step: the load factor, then the displacement.
    capacity: {file: push.out, column: 1, take: max}
    sag: {file: sag.out, column: 2, take: max_abs}
  error_pattern: 'analyze failed'    # OpenSees goes on after a step that does not converge
  version: "3.7.1"
  timeout: 60

cost: 4*storey*column.mass + 2*span*beam.mass    # kg

failure:
  sways: wind > capacity
  sags: sag > span/250

target: {pf: 1e-4}
