name: cantilever
description: Tip deflection of a rectangular cantilever under two loads (Gao and Li, both papers)
constants: {L: 100, D0: 6, sigma: 0.01}
design:                # the papers give no bounds
  w: {bounds: [1, 4]}
  t: {bounds: [1, 4]}
random:
  E: {dist: normal, mean: 29e6, std: 1.45e6}  # elastic modulus
  X: {dist: normal, mean: 500, std: 25}       # horizontal load
  Y: {dist: normal, mean: 500, std: 25}       # transverse load
  W: {dist: normal, mean: w, std: sigma}      # width as built
  T: {dist: normal, mean: t, std: sigma}      # height as built
cost: w*t
failure:
  deflection: 4*L^3/(E*W*T) * sqrt((Y/T^2)^2 + (X/W^2)^2) > D0
target: {pf: 1e-6}
