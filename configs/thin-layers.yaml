# The Allen–Cahn equation, whose layers end up a thousandth as wide as the square. On a grid twice
# as fine, and at rtol 1e-7, the root mean square of u at t = 8 is 0.989242.
title: Thin layers
problem:
  kind: pde
  rows:    {x: &line {interval: [0, 2*pi], points: 3072, boundary: periodic, scheme: spectral}}
  columns: {y: *line}
  equation: 1e-5*(u_xx + u_yy) + u - u**3
  initial: 0.2*(sin(x) + sin(3*x + 1))*(cos(2*y) + 0.8*sin(3*y))
t_end: 8
rtol: 1e-4
integrators: auto
records: 21
observables: {rms: sqrt(mean(u**2))}
