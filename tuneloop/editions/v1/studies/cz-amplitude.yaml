version: 1
description: Tune a CZ's flux amplitude and phases at a fixed duration, as sampled shapes need
stages:
  - objective: amplify-pair
    space:
      knobs:
        amplitude: {parameter: cz.amplitude, around: 3%, step: 0.15%}
  - objective: pair-phases
verify:
  objective: orbit
  options: {shots: 12}
# Searched all at once when --objective replaces the stages.
space:
  knobs:
    amplitude: {parameter: cz.amplitude, around: 3%, step: 0.15%}
    phase0: {parameter: cz.phase0, period: 2 pi, unit: rad}
    phase1: {parameter: cz.phase1, period: 2 pi, unit: rad}
