# Two complex wave packets on a lattice. The equation is in schrodinger.py, which running this
# spec executes.
title: Lattice Schrödinger equation
problem:
  kind: python
  file: schrodinger.py
  function: schrodinger
  args: {n: 64}
t_end: 5
integrators: [ksl-strang, chart-midpoint, prk3]
ranks: [20]
dts: [0.05, 0.025, 0.0125]
records: 51
