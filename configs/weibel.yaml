# Vlasov–Maxwell. A plasma that is hotter across x than along it makes a magnetic field, which in
# theory grows at the rate 0.02784.
title: The Weibel instability
problem:
  kind: pde
  rows: {x: {interval: [0, 2*pi/1.25], points: 16, boundary: periodic, scheme: spectral}}
  columns:
    v1: {interval: [-7*w1, 7*w1], points: 36, boundary: periodic, scheme: spectral}
    v2: {interval: [-7*w2, 7*w2], points: 36, boundary: periodic, scheme: spectral}
  constants: {w1: 0.02/sqrt(2), w2: sqrt(12)*w1}
  unknowns: {E1: [x], E2: [x], B: [x]}
  equation:
    f: -v1*f_x - (E1 + v2*B)*f_v1 - (E2 - v1*B)*f_v2
    E1: -integral(v1*f, v1, v2)
    E2: -B_x - integral(v2*f, v1, v2)
    B: -E2_x
  initial:
    f: exp(-(v1/w1)**2/2 - (v2/w2)**2/2) / (2*pi*w1*w2)
    B: -1e-4*cos(1.25*x)
t_end: 200
rtol: 1e-3
reference: {rtol: 1e-4}
records: 401
observables: {magnetic: integral(B**2)/2, mass: integral(f)}
