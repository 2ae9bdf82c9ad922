# Why the order of the flows matters, and why G must not be inverted. The matrix has rank 10.
# ksl and chart follow it to rounding, and kls does not. koch-lubich is inexact at rank 10, and
# at rank 20, where G is singular, it breaks down and is stored as diverged.
title: Exactness and over-approximation
problem:
  kind: rotation
  flux: increment
integrators: [ksl, chart, kls, koch-lubich]
ranks: [10, 20]
dts: [5e-3]
