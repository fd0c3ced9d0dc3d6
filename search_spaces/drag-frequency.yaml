version: 1
description: The amplitude and DRAG beta of RX and RX90, and the drive frequency
knobs:
  amplitude: {parameter: drive.amplitude, around: 15%}
  beta: {parameter: drive.beta, around: 1.5}
  frequency: {parameter: drive.frequency, around: 2 MHz, unit: Hz}
  # These exist where an RX is stored beside an RX90, and the objective measures it.
  rx_amplitude: {parameter: rx.amplitude, around: 15%, optional: true}
  rx_beta: {parameter: rx.beta, around: 1.5, optional: true}
