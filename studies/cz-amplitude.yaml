version: 1
description: Tune a CZ's flux amplitude and phases at a fixed duration, as sampled shapes need
stages:
  - objective: flux-errors
    optimizer: profile
    space:
      knobs:
        amplitude: {parameter: cz.amplitude, around: 3%, step: 0.2%}
  # Circuits are chosen for their response to small errors, so a rough look comes first.
  - objective: circuit-phases
    options: {depth: 4, sequences: 28, shots: 100}
  - objective: circuit-phases
verify: pair-errors
# Searched all at once when --objective replaces the stages.
space:
  knobs:
    amplitude: {parameter: cz.amplitude, around: 3%, step: 0.15%}
    phase0: {parameter: cz.phase0, period: 2 pi, unit: rad}
    phase1: {parameter: cz.phase1, period: 2 pi, unit: rad}
