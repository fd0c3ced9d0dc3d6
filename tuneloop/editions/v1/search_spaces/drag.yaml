version: 1
description: The amplitude and DRAG beta of RX and RX90
knobs:
  amplitude: {parameter: drive.amplitude, around: 15%}
  # Both signs: which one is good depends on the wiring.
  beta: {parameter: drive.beta, around: 1.5}
