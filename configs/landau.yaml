# Vlasov–Poisson. In theory the field decays at the rate 0.1533, with frequency 1.4156.
title: Landau damping
problem:
  kind: pde
  rows:    {x: {interval: [0, 4*pi], points: 64, boundary: periodic, scheme: spectral}}
  columns: {v: {interval: [-7, 7], points: 256, boundary: periodic, scheme: spectral}}
  constants: {alpha: 0.01}
  define:
    rho: integral(u, v)
    E: -diff(poisson(1 - rho), x)
  equation: -v*u_x + E*u_v
  initial: (1 + alpha*cos(x/2)) * exp(-v**2/2) / sqrt(2*pi)
  conserve: [integral(u), integral(v*u)]
t_end: 30
rtol: 1e-5
integrators: auto
records: 301
observables:
  electric: integral(E**2)/2
  mass: integral(u)
  momentum: integral(v*u)
  energy: integral(v**2*u)/2 + integral(E**2)/2
