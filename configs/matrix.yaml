# Figure 3 of the paper: the error against time, with the derivative A'(t) as flux.
# The flux does not depend on the solution, so the two methods coincide.
title: Rotating matrix
problem:
  kind: rotation
  n: 100
  true_rank: 10
  seed: 0
  flux: derivative
t_end: 1
integrators: [ksl, chart]
ranks: [10, 20]
dts: [5e-3]
