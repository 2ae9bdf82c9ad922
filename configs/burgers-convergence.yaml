# Figure 8 of the paper: the final error against rank and step, on the problem of burgers.yaml.
# The paper does not give its steps. These lie below the explicit limit of 8.2e-4.
title: Burgers, convergence
problem:
  kind: burgers  # its defaults are the paper's problem with one parameter
t_end: 1
integrators: [ksl, chart]
ranks: [5, 8, 10, 12, 15, 20]
dts: [5e-4, 2e-4, 1e-4, 5e-5, 2e-5]
reference: {method: euler, dt: 5e-6}
records: 101
