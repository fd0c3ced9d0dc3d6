version: 1
description: The amplitude of RX and RX90
knobs:
  amplitude: {parameter: drive.amplitude, around: 15%}
