version: 1
description: Tune a sudden net-zero CZ's amplitude, middle step and duration, then its phases
stages:
  - objective: amplify-pair
    trials: 45
    space:
      knobs:
        amplitude: {parameter: cz.amplitude, around: 3%, step: 0.15%}
        b_amplitude: {parameter: cz.b_amplitude, bounds: [0, 1], step: 0.03}
        duration: {parameter: cz.duration, around: 8 ns, step: 2 ns, unit: ns}
  # The conditional phase ties these two; only the leakage, far weaker, tells them apart.
  - objective: amplify-pair
    options: {shots: 25}
    trials: 30
    space:
      knobs:
        amplitude: {parameter: cz.amplitude, around: 3%, step: 0.1%}
        b_amplitude: {parameter: cz.b_amplitude, bounds: [0, 1], step: 0.02}
  - objective: pair-phases
verify:
  objective: orbit
  options: {shots: 12}
# Searched all at once when --objective replaces the stages.
space: cz-snz
