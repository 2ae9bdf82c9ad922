# The paper defines both methods with exact flows (section 3.1), and runs them with Euler steps
# (section 4). Here are both ways on its Burgers problem. Their ranking reverses.
title: Burgers, with Euler and with exact flows
problem: burgers
t_end: 1
integrators:
  - {name: ksl, substep: euler, label: ksl euler}
  - {name: chart, substep: euler, label: chart euler}
  - {name: ksl, substep: exact}
  - {name: chart, substep: exact}
ranks: [10, 20]
dts: [5e-4]
