# Figure 4 of the paper: first order in the step, down to a floor at ranks below the true rank, 10.
title: Rotating matrix, convergence
problem:
  kind: rotation
  n: 100
  true_rank: 10
  seed: 0
  flux: derivative
t_end: 1
integrators: [ksl, chart]
ranks: [4, 6, 8, 16, 32]
dts: [1e-1, 1e-2, 1e-3, 1e-4, 1e-5]
