# Table 1 of the paper. Given the increments of a matrix of rank 10, both methods follow it to
# rounding, at its rank and above. Read the "max error" column.
title: Rotating matrix, by its increments
problem:
  kind: rotation
  n: 100
  true_rank: 10
  seed: 0
  flux: increment
t_end: 1
integrators: [ksl, chart]
ranks: [10, 20]
dts: [5e-3]
records: all  # the table takes the largest error over every step
