version: 1
description: Maximize a pair's CHSH violation over its CZ's phases, unless that spoils the gate
objective: chsh
options: {shots: 300}
space:
  knobs:
    phase0: {parameter: cz.phase0, period: 2 pi, step: 0.9, unit: rad}
    phase1: {parameter: cz.phase1, period: 2 pi, step: 0.9, unit: rad}
verify:
  objective: chsh
  options: {shots: 1000}
guard: orbit
