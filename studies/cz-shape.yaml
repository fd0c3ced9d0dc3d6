version: 1
description: Design a shaped CZ flux pulse, or tune its amplitude and shape and then its phases
design:
  shape: piecewise
  bandwidth: 250 MHz
stages:
  - objective: amplify-pair
    space:
      knobs:
        amplitude: {parameter: cz.amplitude, around: 3%, step: 0.1%}
        tilt: {parameter: flux.shape.2, around: 0.03, step: 0.001}
        bow: {parameter: flux.shape.3, around: 0.03, step: 0.001}
  # Circuits are chosen for their response to small errors, so a rough look comes first.
  - objective: circuit-phases
    options: {depth: 4, sequences: 28, shots: 100}
  - objective: circuit-phases
verify: pair-errors
