name: bolted_joint
description: The cheapest lap joint, of a whole number of stock bolts and a stock plate.
design:
  n: {bounds: [2, 24], step: 1}                  # whole bolts
  bolt: {catalogue: bolts.csv, key: name}        # one row; its columns are bolt.d, bolt.As, bolt.price
  t: {values: [8, 10, 12, 15, 20, 25], unit: mm} # the plate's thickness
random:
  # The yearly maximum is given; the joint must carry the largest of 50 years.
  F: {dist: gumbel, mean: 300e3, cov: 0.2, max_of: 50, characteristic: 0.98, unit: N}
  # Strengths as codes give them, by their 5% fractiles.
  fub: {dist: lognormal, fractile: [0.05, 800], cov: 0.05, characteristic: 0.05, unit: MPa}
  fu: {dist: lognormal, fractile: [0.05, 490], cov: 0.06, characteristic: 0.05, unit: MPa}
cost: n*(bolt.price + 2.5) + 0.004*n*bolt.d*t    # bolts, drilling, and the plate that they need
failure:
  bolts_shear: F > 0.6*n*bolt.As*fub
  plate_bears: F > 1.5*n*bolt.d*t*fu
target: {pf: 7.2e-5}                             # in 50 years
