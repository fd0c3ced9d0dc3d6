version: 1
description: A sudden net-zero CZ's amplitude, middle step, duration and both phases
knobs:
  amplitude: {parameter: cz.amplitude, around: 3%, step: 0.15%}
  b_amplitude: {parameter: cz.b_amplitude, bounds: [0, 1], step: 0.03}
  duration: {parameter: cz.duration, around: 8 ns, step: 2 ns, unit: ns}
  phase0: {parameter: cz.phase0, period: 2 pi, unit: rad}
  phase1: {parameter: cz.phase1, period: 2 pi, unit: rad}
