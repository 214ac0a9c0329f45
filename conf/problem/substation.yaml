name: substation
description: Testing times of a substation's components (Byun, de Oliveira and Royset, example 3)
# Testing a type of component for a time x lowers its fault rate to alpha*beta/exp(beta*x).
constants: {alpha: 9, beta: 2, service_time: 365}
design:
  x_DS: {bounds: [1, 10]}  # disconnect switches
  x_CB: {bounds: [1, 10]}  # circuit breakers
  x_PT: {bounds: [1, 10]}  # power transformers
  x_DB: {bounds: [1, 10]}  # drawout breakers
  x_TB: {bounds: [1, 10]}  # tie breaker
  x_FB: {bounds: [1, 10]}  # feeder breakers
random:
  v1: {dist: uniform, low: 0, high: 1}
  v2: {dist: uniform, low: 0, high: 1}
  v3: {dist: uniform, low: 0, high: 1}
  v4: {dist: uniform, low: 0, high: 1}
  v5: {dist: uniform, low: 0, high: 1}
  v6: {dist: uniform, low: 0, high: 1}
  v7: {dist: uniform, low: 0, high: 1}
  v8: {dist: uniform, low: 0, high: 1}
  v9: {dist: uniform, low: 0, high: 1}
  v10: {dist: uniform, low: 0, high: 1}
  v11: {dist: uniform, low: 0, high: 1}
  v12: {dist: uniform, low: 0, high: 1}
define:
  mean_life_DS: exp(beta*x_DS) / (alpha*beta)
  mean_life_CB: exp(beta*x_CB) / (alpha*beta)
  mean_life_PT: exp(beta*x_PT) / (alpha*beta)
  mean_life_DB: exp(beta*x_DB) / (alpha*beta)
  mean_life_TB: exp(beta*x_TB) / (alpha*beta)
  mean_life_FB: exp(beta*x_FB) / (alpha*beta)
cost: x_DS + x_CB + x_PT + x_DB + x_TB + x_FB
failure:
  DS1: -log(v1) * mean_life_DS < service_time
  DS2: -log(v2) * mean_life_DS < service_time
  DS3: -log(v3) * mean_life_DS < service_time
  CB4: -log(v4) * mean_life_CB < service_time
  CB5: -log(v5) * mean_life_CB < service_time
  PT6: -log(v6) * mean_life_PT < service_time
  PT7: -log(v7) * mean_life_PT < service_time
  DB8: -log(v8) * mean_life_DB < service_time
  DB9: -log(v9) * mean_life_DB < service_time
  TB10: -log(v10) * mean_life_TB < service_time
  FB11: -log(v11) * mean_life_FB < service_time
  FB12: -log(v12) * mean_life_FB < service_time
cut_sets:
  - [DS1, DS2]
  - [CB4, CB5]
  - [CB4, PT7]
  - [CB4, DB9]
  - [CB5, PT6]
  - [PT6, PT7]
  - [PT6, DB9]
  - [CB5, DB8]
  - [PT7, DB8]
  - [DB8, DB9]
  - [FB11, FB12]
  - [DS1, DS3, CB5]
  - [DS1, DS3, PT7]
  - [DS1, DS3, DB9]
  - [DS2, DS3, CB4]
  - [DS2, DS3, PT6]
  - [DS2, DS3, DB8]
  - [CB4, TB10, FB12]
  - [PT6, TB10, FB12]
  - [DB8, TB10, FB12]
  - [CB5, TB10, FB11]
  - [PT7, TB10, FB11]
  - [DB9, TB10, FB11]
  - [DS1, DS3, TB10, FB12]
  - [DS2, DS3, TB10, FB11]
target: {buffered_pf: 1e-3}
