name: side_impact
description: The lightest car side that meets ten crash limits (Gao and Li, cross-entropy paper, example 3)
design:                # thicknesses, starting where the paper does
  x1: {bounds: [0.5, 1.5], start: 0.5}
  x2: {bounds: [0.5, 1.5], start: 1.5}
  x3: {bounds: [0.5, 1.5], start: 0.5}
  x4: {bounds: [0.5, 1.5], start: 1.5}
  x5: {bounds: [0.5, 1.5], start: 1.5}
  x6: {bounds: [0.5, 1.5], start: 1.5}
  x7: {bounds: [0.5, 1.5], start: 1.5}
random:
  z1: {dist: normal, mean: x1, std: 0.03}      # B-pillar inner
  z2: {dist: normal, mean: x2, std: 0.03}      # B-pillar reinforcement
  z3: {dist: normal, mean: x3, std: 0.03}      # floor side inner
  z4: {dist: normal, mean: x4, std: 0.03}      # cross member
  z5: {dist: normal, mean: x5, std: 0.03}      # door beam
  z6: {dist: normal, mean: x6, std: 0.03}      # door belt line
  z7: {dist: normal, mean: x7, std: 0.03}      # roof rail
  z8: {dist: normal, mean: 0.345, std: 0.001}  # material of the B-pillar inner
  z9: {dist: normal, mean: 0.192, std: 0.001}  # material of the floor side inner
  z10: {dist: normal, mean: 0, std: 0.001}     # barrier height
  z11: {dist: normal, mean: 0, std: 0.001}     # barrier hitting position
cost: 1.98 + 4.90*x1 + 6.67*x2 + 6.98*x3 + 4.01*x4 + 1.78*x5 + 2.73*x7
# The benchmark's usual response surfaces; the paper's copy of them has misprints.
failure:
  abdomen_load: 1.16 - 0.3717*z2*z4 - 0.00931*z2*z10 - 0.484*z3*z9 + 0.01343*z6*z10 > 1
  upper_rib: >-
    28.98 + 3.818*z3 - 4.2*z1*z2 + 0.0207*z5*z10 + 6.63*z6*z9 - 7.7*z7*z8 + 0.32*z9*z10 > 32
  middle_rib: >-
    33.86 + 2.95*z3 + 0.1792*z10 - 5.057*z1*z2 - 11*z2*z8 - 0.0215*z5*z10 - 9.98*z7*z8
    + 22*z8*z9 > 32
  lower_rib: 46.36 - 9.9*z2 - 12.9*z1*z8 + 0.1107*z3*z10 > 32
  upper_viscous: >-
    0.261 - 0.0159*z1*z2 - 0.188*z1*z8 - 0.019*z2*z7 + 0.0144*z3*z5 + 0.0008757*z5*z10
    + 0.08045*z6*z9 + 0.00139*z8*z11 + 0.00001575*z10*z11 > 0.32
  middle_viscous: >-
    0.214 + 0.00817*z5 - 0.131*z1*z8 - 0.0704*z1*z9 + 0.03099*z2*z6 - 0.018*z2*z7
    + 0.00121*z8*z11 + 0.0208*z3*z8 + 0.121*z3*z9 - 0.00364*z5*z6 + 0.0007715*z5*z10
    - 0.0005354*z6*z10 + 0.00184*z9*z10 - 0.018*z2^2 > 0.32
  lower_viscous: >-
    0.74 - 0.61*z2 - 0.163*z3*z8 + 0.001232*z3*z10 - 0.166*z7*z9 + 0.227*z2^2 > 0.32
  pubic_force: >-
    4.72 - 0.5*z4 - 0.19*z2*z3 - 0.0122*z4*z10 + 0.009325*z6*z10 + 0.000191*z11^2 > 4
  pillar_velocity: >-
    10.58 - 0.674*z1*z2 - 1.95*z2*z8 + 0.02054*z3*z10 - 0.0198*z4*z10 + 0.028*z6*z10 > 9.9
  door_velocity: >-
    16.45 - 0.489*z3*z7 - 0.843*z5*z6 + 0.0432*z9*z10 - 0.0556*z9*z11 - 0.000786*z11^2 > 15.7
target: {pf: 1e-3, each: true}
