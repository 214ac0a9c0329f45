name: form_example_1
description: A narrow parabolic failure region (Ghorbanzadeh, Homami and Shahrouzi, example 1)
random:
  X1: {dist: normal, mean: 0, std: 1}
  X2: {dist: normal, mean: 0, std: 1}
failure:
  parabola: X1 - 1.7*X2 + 1.5*(X1 + 1.7*X2)^2 + 5 < 0
