version: 1
description: A CZ's flux amplitude, flux duration and both virtual-Z phases
knobs:
  amplitude: {parameter: cz.amplitude, around: 3%, step: 0.15%}
  duration: {parameter: cz.duration, around: 8 ns, step: 2 ns, unit: ns, optional: true}
  phase0: {parameter: cz.phase0, period: 2 pi, unit: rad}
  phase1: {parameter: cz.phase1, period: 2 pi, unit: rad}
