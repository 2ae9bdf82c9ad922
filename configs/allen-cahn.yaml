# Phase separation on a periodic square. The equation is in allen_cahn.py, which running this
# spec executes.
title: Allen–Cahn
problem:
  kind: python
  file: allen_cahn.py
  function: allen_cahn
  args: {n: 128}
t_end: 4
integrators:
  - {name: bug-augmented, substep: imex, tol: 1e-2}
  - {name: bug-midpoint, substep: imex2, tol: 1e-2}
ranks: [2]
dts: [0.2, 0.1, 0.05]
records: 21
