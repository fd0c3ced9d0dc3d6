version: 1
description: The amplitude of RX and RX90
knobs:
  amplitude: {parameter: drive.amplitude, around: 15%}
  # These exist where an RX is stored beside an RX90, and the objective measures it.
  rx_amplitude: {parameter: rx.amplitude, around: 15%, optional: true}
