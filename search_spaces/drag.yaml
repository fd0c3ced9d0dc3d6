version: 1
description: The amplitude and DRAG beta of RX and RX90
knobs:
  amplitude: {parameter: drive.amplitude, around: 15%}
  # Both signs: which one is good depends on the wiring.
  beta: {parameter: drive.beta, around: 1.5}
  # These exist where an RX is stored beside an RX90, and the objective measures it.
  rx_amplitude: {parameter: rx.amplitude, around: 15%, optional: true}
  rx_beta: {parameter: rx.beta, around: 1.5, optional: true}
