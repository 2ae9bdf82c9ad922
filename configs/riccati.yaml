# The Riccati equation of an optimal controller for a drifting, diffusing quantity on 100 nodes:
# X' = A^T X + X A + C^T C - X B B^T X, from zero. A is sparse and not symmetric.
title: Riccati equation
problem:
  kind: riccati
  A: {file: data/control.mat, variable: A}
  B: {file: data/control.mat, variable: B}
  C: {file: data/control.mat, variable: C}
t_end: 1
integrators:
  - {name: bug-augmented, substep: imex}
  - {name: bug-midpoint, substep: imex2}
ranks: [16]
dts: [4e-2, 2e-2, 1e-2]
records: 26
