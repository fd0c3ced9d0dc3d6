version: 1
description: Tune an iSWAP's qubit and coupler pulses, then its two phases
stages:
  - objective: amplify-pair
    options: {gate: iSWAP}
    space:
      knobs:
        amplitude: {parameter: iswap.amplitude, around: 3%, step: 0.15%}
        coupler: {parameter: iswap.coupler, around: 6%, step: 0.5%}
  # Leakage ripples with the duration, and the coupler can complete the swap in any trough.
  - objective: pair-leakage
    options: {gate: iSWAP}
    trials: 12
    space:
      knobs:
        duration: {parameter: iswap.duration, around: 8 ns, step: 1 ns, unit: ns}
  - objective: amplify-pair
    options: {gate: iSWAP}
    space:
      knobs:
        amplitude: {parameter: iswap.amplitude, around: 3%, step: 0.15%}
        coupler: {parameter: iswap.coupler, around: 6%, step: 0.5%}
  - objective: pair-phases
    options: {gate: iSWAP}
verify:
  objective: link-orbit
  options: {gate: iSWAP}
# Searched all at once when --objective replaces the stages.
space: iswap
