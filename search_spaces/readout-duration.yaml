version: 1
description: The amplitude, frequency and length of the readout's probe
knobs:
  amplitude: {parameter: probe.amplitude, around: [-60%, 150%], step: 25%}
  frequency: {parameter: probe.frequency, around: 1.5 MHz, step: 300 kHz, unit: Hz}
  duration: {parameter: probe.duration, around: [-75%, 200%], step: 30%, unit: ns}
