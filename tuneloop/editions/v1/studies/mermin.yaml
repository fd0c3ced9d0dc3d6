version: 1
description: Maximize three qubits' Mermin violation over their gates' phases, unless that spoils them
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
  options: {shots: 500}
guard: link-orbit
