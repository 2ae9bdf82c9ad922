# The paper defines both methods with exact flows (section 3.1), and runs them with Euler steps
# (section 4). Here are both ways on its Burgers problem. Their ranking reverses.
title: Burgers, with Euler and with exact flows
problem:
  kind: burgers
t_end: 1
integrators:  # 1e-8 is far below the errors, and quicker to reach than the default 1e-10
  - {name: ksl, substep: euler, label: ksl euler}
  - {name: chart, substep: euler, label: chart euler}
  - {name: ksl, substep: exact, substep_rtol: 1e-8, label: ksl exact}
  - {name: chart, substep: exact, substep_rtol: 1e-8, label: chart exact}
ranks: [10, 20]
dts: [5e-4]
