name: short_column
description: A short rectangular column under axial force and bending, fully plastic at failure
design:
  b: {bounds: [5, 15], start: 5}    # width
  h: {bounds: [15, 25], start: 15}  # depth
random:
  P: {dist: normal, mean: 500, std: 100}   # axial force
  M: {dist: normal, mean: 2000, std: 400}  # bending moment
  Y: {dist: lognormal, mean: 5, std: 0.5}  # yield stress
correlation: [[P, M, 0.5]]
cost: b*h
failure:
  yields: 4*M/(b*h^2*Y) + (P/(b*h*Y))^2 > 1
target: {beta: 2.5}
