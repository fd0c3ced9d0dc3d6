version: 1
description: Tune a CZ's flux amplitude and duration, then its two phases
# The phases move quickly with the flux pulse, so they are set once that has settled.
stages:
  - objective: amplify-pair
    space:
      knobs:
        amplitude: {parameter: cz.amplitude, around: 3%, step: 0.15%}
        duration: {parameter: cz.duration, around: 8 ns, step: 2 ns, unit: ns}
  - objective: pair-phases
verify:
  objective: orbit
  options: {shots: 12}
# Searched all at once when --objective replaces the stages.
space: cz
