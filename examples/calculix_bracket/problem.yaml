# Needs CalculiX, whose command is ccx. On Debian or Ubuntu: sudo apt-get install calculix-ccx
name: bracket
description: A shell bracket in CalculiX, sized against stress and deflection

design:
  flange: {bounds: [6, 16], start: 11}    # thicknesses in mm
  web: {bounds: [2, 8], start: 5}

random:
  weight: {dist: gumbel, mean: 40e3, cov: 0.15}    # N, at the tip
  side: {dist: lognormal, mean: 3e3, cov: 0.25}    # N, across it
  E: {dist: lognormal, mean: 210e3, cov: 0.04}     # MPa
  fy: {dist: lognormal, mean: 400, cov: 0.07}      # MPa; CalculiX never sees it

model:
  command: "ccx {stem}"
  template: bracket.inp
  files: [mesh.inp]
  outputs:
    # Column 3 of a table of stresses is sxx, and column 6 is sxy, in each shell's own axes.
    bending: {file: "{stem}.dat", after: "for set FLANGES", column: 3, take: max_abs}
    shear: {file: "{stem}.dat", after: "for set WEB", column: 6, take: max_abs}
    sag: {file: "{stem}.dat", after: "displacements", column: 4, take: max_abs}
  error_pattern: '\*ERROR'
  version: "2.20"    # yours is what `ccx -v` prints; change it when you upgrade
  timeout: 60

cost: 7.85e-6 * 600 * (2*80*flange + 150*web)    # kg

failure:
  flange_yields: bending > fy
  web_yields: sqrt(3)*shear > fy
  sags: sag > 2.6

target: {pf: 1e-4}
