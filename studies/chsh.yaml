version: 1
description: Maximize a pair's CHSH violation over its CZ's phases, unless that spoils the gate
# The phases that are best in circuits also give the greatest violation, and circuits find them far
# more exactly. So their gain is what has to be proven, and the violation must not fall.
stages:
  # Circuits are chosen for their response to small errors, so a rough look comes first.
  - objective: circuit-phases
    options: {gate: CZ, depth: 4, sequences: 28, shots: 100}
  - objective: circuit-phases
    options: {gate: CZ, sequences: 124}
prove: guard
# The search that --objective, --space or --optimizer puts in the place of the stages.
objective: chsh
options: {shots: 300}
space:
  knobs:
    phase0: {parameter: cz.phase0, period: 2 pi, step: 0.9, unit: rad}
    phase1: {parameter: cz.phase1, period: 2 pi, step: 0.9, unit: rad}
verify:
  objective: chsh
  options: {shots: 3000}
guard: pair-errors
