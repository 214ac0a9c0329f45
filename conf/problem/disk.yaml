name: disk
description: A normal point must miss a small disk (Gao and Li, cross-entropy paper, example 1)
constants: {a: 2, b: 1, sigma_x: 0.01, sigma_r: 0.001}
design:                # the paper gives no bounds
  x: {bounds: [0, 5]}
  r: {bounds: [0.01, 2]}
random:
  z1: {dist: normal, mean: 0, std: 1}
  z2: {dist: normal, mean: 0, std: 1}
  zx: {dist: normal, mean: x, std: sigma_x}  # both coordinates of the disk's center
  zr: {dist: normal, mean: r, std: sigma_r}  # its radius
cost: a*x^2 + b/r
failure:
  # The paper prints zr without the square, but its costs belong to this form.
  inside: (z1 - zx)^2 + (z2 - zx)^2 < zr^2
target: {pf: 1e-6}
