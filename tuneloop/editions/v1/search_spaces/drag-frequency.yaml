version: 1
description: The amplitude and DRAG beta of RX and RX90, and the drive frequency
knobs:
  amplitude: {parameter: drive.amplitude, around: 15%}
  beta: {parameter: drive.beta, around: 1.5}
  frequency: {parameter: drive.frequency, around: 2 MHz, unit: Hz}
