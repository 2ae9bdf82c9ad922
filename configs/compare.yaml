# The robust integrators side by side, at a rank high enough for the step to decide the error.
# See work-precision.png.
title: Integrators compared on Burgers
problem:
  kind: burgers
integrators:
  - ksl
  - chart
  - {name: chart, substep: frozen}
  - chart-hv
  - bug
  - bug-augmented
  - bug-parallel
  - bug-parallel2
  - ksl-strang
  - chart-midpoint
  - bug-midpoint
  - prk2
  - prk3
  - rk-bug4
  - rand-rk4
t_end: 0.2
ranks: [20]
dts: [5e-4, 2.5e-4, 1.25e-4]
records: 51
