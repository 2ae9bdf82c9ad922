# Figures 5 to 7 of the paper: u_t = xi1 u_xx - u u_x + source on (0, 1), zero at both ends.
# Rows are space. Each column is one value of the viscosity xi1.
title: Burgers, one parameter
problem:
  kind: burgers
  n: 100  # interior nodes
  m: 60   # parameter values
  xi1: {linspace: [0.01, 0.06]}  # or a number, a list of m numbers, or {uniform: [a, b]}
  xi2: 4
  xi3: 0
  initial: sin(x*xi1) * exp(-100*(x - 10*xi1)**2)
  source:  # space(x) times amplitude(t, xi); null for none
    space: exp(-(x - 0.2)**2 / 0.03**2) * (0.1 <= x <= 0.3)
    amplitude: xi2 * sin(xi2*pi*t)
t_end: 1
integrators: [ksl, chart]
ranks: [5, 8, 10, 12, 15, 20]
dts: [1e-4]  # explicit steps need dt <= dx^2 / (2 max xi1), which is 8.2e-4 here
reference: {method: euler, dt: 5e-6}
