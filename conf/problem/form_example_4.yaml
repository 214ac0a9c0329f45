name: form_example_4
description: Two coupled oscillators under white noise (Ghorbanzadeh, Homami and Shahrouzi, example 4)
constants: {peak_factor: 3}
random:  # p is the primary oscillator, and s the secondary
  m_p: {dist: lognormal, mean: 1, std: 0.1}       # masses
  m_s: {dist: lognormal, mean: 0.01, std: 0.001}
  k_p: {dist: lognormal, mean: 1, std: 0.2}       # stiffnesses
  k_s: {dist: lognormal, mean: 0.01, std: 0.002}
  xi_p: {dist: lognormal, mean: 0.05, std: 0.02}  # damping ratios
  xi_s: {dist: lognormal, mean: 0.02, std: 0.01}
  F_s: {dist: lognormal, mean: 15, std: 1.5}      # capacity of the secondary spring
  S_0: {dist: lognormal, mean: 100, std: 10}      # intensity of the noise
define:
  omega_p: sqrt(k_p/m_p)
  omega_s: sqrt(k_s/m_s)
  omega_a: (omega_p + omega_s)/2
  xi_a: (xi_p + xi_s)/2
  tuning: (omega_p - omega_s)/omega_a
  coupling: xi_a*xi_s/(xi_p*xi_s*(4*xi_a^2 + tuning^2) + m_s/m_p*xi_a^2)
  # The paper prints omega_a^3; its results, and the units, need the fourth power.
  transfer: (xi_p*omega_p^3 + xi_s*omega_s^3)*omega_p/(4*xi_a*omega_a^4)
  mean_square: pi*S_0/(4*xi_s*omega_s^3)*coupling*transfer
failure:
  spring_breaks: peak_factor*k_s*sqrt(mean_square) > F_s
