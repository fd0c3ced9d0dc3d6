version: 1
description: Tune a sudden net-zero CZ's amplitude, middle step and duration, then its phases
stages:
  - objective: flux-errors
    options: {longest: 24, shots: 110}
    optimizer: profile
    space:
      knobs:
        amplitude: {parameter: cz.amplitude, around: 3%, step: 0.2%}
        b_amplitude: {parameter: cz.b_amplitude, bounds: [0, 1], step: 0.03}
        duration: {parameter: cz.duration, around: 8 ns, step: 2 ns, unit: ns}
  # Circuits are chosen for their response to small errors, so a rough look comes first.
  - objective: circuit-phases
    options: {depth: 4, sequences: 28, shots: 100}
  - objective: circuit-phases
verify: pair-errors
# Searched all at once when --objective replaces the stages.
space: cz-snz
