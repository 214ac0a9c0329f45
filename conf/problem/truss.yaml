# Written by experiments/sborm/truss_modes.py.
name: truss
description: Ten-member indeterminate truss (Byun, de Oliveira and Royset, example 2)
design:
  x1: {bounds: [1, 2]}  # area of members (1, 2, 9, 10)
  x2: {bounds: [1, 2]}  # area of members (3, 8)
  x3: {bounds: [1, 2]}  # area of members (4, 7)
  x4: {bounds: [1, 2]}  # area of members (5, 6)
random:
  P: {dist: normal, mean: 190, std: 19}
  R1: {dist: normal, mean: 276, std: 13.8}
  R2: {dist: normal, mean: 276, std: 13.8}
  R3: {dist: normal, mean: 276, std: 13.8}
  R4: {dist: normal, mean: 276, std: 13.8}
  R5: {dist: normal, mean: 276, std: 13.8}
  R6: {dist: normal, mean: 276, std: 13.8}
  R7: {dist: normal, mean: 276, std: 13.8}
  R8: {dist: normal, mean: 276, std: 13.8}
  R9: {dist: normal, mean: 276, std: 13.8}
  R10: {dist: normal, mean: 276, std: 13.8}
cost: 9.12249939*x1 + 3.2*x2 + 4*x3 + 5.12249939*x4
failure:
  m1: 1.600781059*P > x1*R1
  m2: 1.25*P > x1*R2
  m3: 0.8582590964*P > x2*R3
  m4: 1.427176129*P > x3*R4
  m5: 0.2268961538*P > x4*R5
  m6: 0.2268961538*P > x4*R6
  m7: 1.072823871*P > x3*R7
  m8: 0.8582590964*P > x2*R8
  m9: 1.600781059*P > x1*R9
  m10: 1.25*P > x1*R10
  m1_after_3: 1.600781059*P > x1*R1
  m2_after_3: 1.25*P > x1*R2
  m4_after_3: 2.5*P > x3*R4
  m5_after_3: 1.600781059*P > x4*R5
  m6_after_3: 1.600781059*P > x4*R6
  m9_after_3: 1.600781059*P > x1*R9
  m10_after_3: 1.25*P > x1*R10
  m1_after_4: 1.600781059*P > x1*R1
  m2_after_4: 1.25*P > x1*R2
  m3_after_4: 2*P > x2*R3
  m5_after_4: 1.600781059*P > x4*R5
  m6_after_4: 1.600781059*P > x4*R6
  m7_after_4: 2.5*P > x3*R7
  m8_after_4: 2*P > x2*R8
  m9_after_4: 1.600781059*P > x1*R9
  m10_after_4: 1.25*P > x1*R10
  m1_after_5: 1.600781059*P > x1*R1
  m2_after_5: 1.25*P > x1*R2
  m3_after_5: 1*P > x2*R3
  m4_after_5: 1.25*P > x3*R4
  m7_after_5: 1.25*P > x3*R7
  m8_after_5: 1*P > x2*R8
  m9_after_5: 1.600781059*P > x1*R9
  m10_after_5: 1.25*P > x1*R10
  m1_after_6: 1.600781059*P > x1*R1
  m2_after_6: 1.25*P > x1*R2
  m3_after_6: 1*P > x2*R3
  m4_after_6: 1.25*P > x3*R4
  m7_after_6: 1.25*P > x3*R7
  m8_after_6: 1*P > x2*R8
  m9_after_6: 1.600781059*P > x1*R9
  m10_after_6: 1.25*P > x1*R10
  m1_after_7: 1.600781059*P > x1*R1
  m2_after_7: 1.25*P > x1*R2
  m4_after_7: 2.5*P > x3*R4
  m5_after_7: 1.600781059*P > x4*R5
  m6_after_7: 1.600781059*P > x4*R6
  m9_after_7: 1.600781059*P > x1*R9
  m10_after_7: 1.25*P > x1*R10
  m1_after_8: 1.600781059*P > x1*R1
  m2_after_8: 1.25*P > x1*R2
  m4_after_8: 2.5*P > x3*R4
  m5_after_8: 1.600781059*P > x4*R5
  m6_after_8: 1.600781059*P > x4*R6
  m9_after_8: 1.600781059*P > x1*R9
  m10_after_8: 1.25*P > x1*R10
cut_sets:
  - [m1]
  - [m2]
  - [m3, m1_after_3]
  - [m3, m2_after_3]
  - [m3, m4_after_3]
  - [m3, m5_after_3]
  - [m3, m6_after_3]
  - [m3, m9_after_3]
  - [m3, m10_after_3]
  - [m4, m1_after_4]
  - [m4, m2_after_4]
  - [m4, m3_after_4]
  - [m4, m5_after_4]
  - [m4, m6_after_4]
  - [m4, m7_after_4]
  - [m4, m8_after_4]
  - [m4, m9_after_4]
  - [m4, m10_after_4]
  - [m5, m1_after_5]
  - [m5, m2_after_5]
  - [m5, m3_after_5]
  - [m5, m4_after_5]
  - [m5, m7_after_5]
  - [m5, m8_after_5]
  - [m5, m9_after_5]
  - [m5, m10_after_5]
  - [m6, m1_after_6]
  - [m6, m2_after_6]
  - [m6, m3_after_6]
  - [m6, m4_after_6]
  - [m6, m7_after_6]
  - [m6, m8_after_6]
  - [m6, m9_after_6]
  - [m6, m10_after_6]
  - [m7, m1_after_7]
  - [m7, m2_after_7]
  - [m7, m4_after_7]
  - [m7, m5_after_7]
  - [m7, m6_after_7]
  - [m7, m9_after_7]
  - [m7, m10_after_7]
  - [m8, m1_after_8]
  - [m8, m2_after_8]
  - [m8, m4_after_8]
  - [m8, m5_after_8]
  - [m8, m6_after_8]
  - [m8, m9_after_8]
  - [m8, m10_after_8]
  - [m9]
  - [m10]
target: {buffered_pf: 1e-3}
