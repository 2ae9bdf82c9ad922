# Phase separation on a periodic square. The equation is in allen_cahn.py, which running this
# spec executes.
title: Allen–Cahn
problem:
  kind: python
  file: allen_cahn.py
  function: allen_cahn
  args: {n: 128}
t_end: 5
integrators:
  - {name: bug-augmented, substep: imex, tol: 1e-3}
  - {name: bug-midpoint, substep: imex2, tol: 1e-3}
ranks: [2]
dts: [0.1, 0.05, 0.025]
records: 51
