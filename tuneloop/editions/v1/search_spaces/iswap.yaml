version: 1
description: An iSWAP's flux amplitude, coupler amplitude, duration and both phases
knobs:
  amplitude: {parameter: iswap.amplitude, around: 3%, step: 0.15%}
  coupler: {parameter: iswap.coupler, around: 6%, step: 0.5%}
  duration: {parameter: iswap.duration, around: 8 ns, step: 2 ns, unit: ns}
  phase0: {parameter: iswap.phase0, period: 2 pi, unit: rad}
  phase1: {parameter: iswap.phase1, period: 2 pi, unit: rad}
