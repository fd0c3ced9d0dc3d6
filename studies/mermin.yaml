version: 1
description: Maximize three qubits' Mermin violation over their gates' phases, unless that spoils them
# The phases that are best in circuits also give the greatest violation, and circuits find them far
# more exactly. So their gain is what has to be proven, and the violation must not fall.
stages:
  # Circuits are chosen for their response to small errors, so a rough look comes first.
  - objective: circuit-phases
    options: {depth: 4, sequences: 28, shots: 100}
  - objective: circuit-phases
prove: guard
# The search that --objective, --space or --optimizer puts in the place of the stages.
objective: mermin
options: {shots: 100}
space:
  knobs:
    first_phase0: {parameter: link0.phase0, period: 2 pi, step: 0.9, unit: rad}
    first_phase1: {parameter: link0.phase1, period: 2 pi, step: 0.9, unit: rad}
    second_phase0: {parameter: link1.phase0, period: 2 pi, step: 0.9, unit: rad}
    second_phase1: {parameter: link1.phase1, period: 2 pi, step: 0.9, unit: rad}
verify:
  objective: mermin
  options: {shots: 1000}
guard: pair-errors
