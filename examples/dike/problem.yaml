name: dike
description: The dike height of least expected cost. There is no target, since the loss sets the risk.
constants:
  loss: 9000        # million, for one flood
  discount: 0.03    # a year; so a yearly risk weighs 1/discount times
design:
  h: {bounds: [3, 9], unit: m}                            # the crest
random:
  water: {dist: gumbel, mean: 2.4, std: 0.45, unit: m}    # the highest level of a year
  settlement: {dist: normal, mean: 0.2, std: 0.08, unit: m}
define:
  building: 60 + 25*(h - 3) + 6*(h - 3)^2                 # million; the base widens with the height
cost: building + pf*loss/discount                         # pf is the failure probability at the design
failure:
  overflows: water > h - settlement
