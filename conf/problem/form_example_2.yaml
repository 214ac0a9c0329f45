name: form_example_2
description: Two planes joined by a rounded corner (Ghorbanzadeh, Homami and Shahrouzi, example 2)
random:
  X1: {dist: normal, mean: 0, std: 1}
  X2: {dist: normal, mean: 0, std: 1}
failure:
  # The paper closes the logarithm after the first term; its results belong to this form.
  corner: log(exp(1 + X1 - X2) + exp(5 - 5*X1 - X2)) < 0
