name: beam
description: Plastic cantilever propped by a brittle bar (Byun, de Oliveira and Royset, example 1)
constants: {L: 5}
design:
  mu_M: {bounds: [500, 1500]}
  mu_T: {bounds: [50, 150]}
random:
  M: {dist: normal, mean: mu_M, std: 300}  # moment capacity of the beam
  T: {dist: normal, mean: mu_T, std: 20}   # strength of the bar
  P: {dist: normal, mean: 150, cov: 0.2}   # load at midspan
define: {moment: L*P}
cost: 2*mu_M + mu_T
failure:
  bar_breaks: 5*P/16 > T
  hinge_without_bar: moment > M
  hinge_at_wall: 3*moment/8 > M
  hinge_at_load: moment/3 > M
  bar_after_hinge: moment > M + 2*L*T
cut_sets:
  - [bar_breaks, hinge_without_bar]
  - [hinge_at_wall, hinge_at_load]
  - [hinge_at_wall, bar_after_hinge]
target: {buffered_pf: 1e-3}
