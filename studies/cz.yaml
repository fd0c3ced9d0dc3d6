version: 1
description: Tune a CZ's flux amplitude and duration, then its phases
# The phases move quickly with the flux pulse, so they are set once that has settled.
stages:
  - objective: flux-errors
    optimizer: profile
    space:
      knobs:
        amplitude: {parameter: cz.amplitude, around: 3%, step: 0.2%}
        duration: {parameter: cz.duration, around: 8 ns, step: 1 ns, unit: ns, optional: true}
  # Circuits are chosen for their response to small errors, so a rough look comes first.
  - objective: circuit-phases
    options: {depth: 4, sequences: 28, shots: 100}
  - objective: circuit-phases
verify: pair-errors
# Searched all at once when --objective replaces the stages.
space: cz
