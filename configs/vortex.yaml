# Navier–Stokes for the vorticity u: two vortices circle each other and merge.
title: Two vortices merge
problem:
  kind: pde
  rows:    {x: {interval: [-pi, pi], points: 128, boundary: periodic, scheme: spectral}}
  columns: {y: {interval: [-pi, pi], points: 128, boundary: periodic, scheme: spectral}}
  define: {psi: poisson(u)}
  equation: -diff(psi, y)*u_x + diff(psi, x)*u_y + 2e-3*(u_xx + u_yy)
  initial: (exp(-pi*(x - pi/4)**2) + exp(-pi*(x + pi/4)**2)) * exp(-pi*y**2)
t_end: 20
rtol: 1e-4
records: 41
observables: {enstrophy: integral(u**2)/2, energy: integral(psi*u)/2}
