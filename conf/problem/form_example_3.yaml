name: form_example_3
description: A wavy surface with several design points (Ghorbanzadeh, Homami and Shahrouzi, example 3)
random:
  X1: {dist: normal, mean: 1.5, std: 1}
  X2: {dist: normal, mean: 2.5, std: 1}
failure:
  # With the paper's sign the mean would fail; its results belong to this one.
  wave: (X1^2 + 4)*(X2 - 1)/20 > sin(2.5*X1) + 2
