# Two beams roll up into a vortex. In a dense solve the electric energy peaks at 3.578, at t = 35.46.
title: Two streams
problem:
  kind: pde
  rows:    {x: {interval: [0, 10*pi], points: 128, boundary: periodic, scheme: spectral}}
  columns: {v: {interval: [-9, 9], points: 128, boundary: periodic, scheme: spectral}}
  define:
    E: -diff(poisson(1 - integral(u, v)), x)
    beams: (exp(-(v - 2.4)**2/2) + exp(-(v + 2.4)**2/2)) / (2*sqrt(2*pi))
  equation: -v*u_x + E*u_v
  initial: (1 + 1e-3*cos(x/5)) * beams
  conserve: [integral(u), integral(v*u)]
t_end: 40
rtol: 1e-4
integrators: auto
records: 201
observables:
  electric: integral(E**2)/2
  mass: integral(u)
  momentum: integral(v*u)
  energy: integral(v**2*u)/2 + integral(E**2)/2
