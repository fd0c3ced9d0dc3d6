version: 1
description: Tune an iSWAP's qubit and coupler pulses, then its phases
stages:
  # What strays into the coupler ripples with its amplitude, about once in four steps. The duration
  # decides whether the swap is complete in a trough.
  - objective: flux-errors
    options: {gate: iSWAP, longest: 24, shots: 50}
    optimizer: profile
    space:
      knobs:
        amplitude: {parameter: iswap.amplitude, around: 3%, step: 0.12%}
        coupler: {parameter: iswap.coupler, around: 6%, step: 0.2%, optional: true}
        duration: {parameter: iswap.duration, around: 8 ns, step: 1 ns, unit: ns, optional: true}
  # Circuits are chosen for their response to small errors, so a rough look comes first.
  - objective: circuit-phases
    options: {gate: iSWAP, depth: 4, sequences: 28, shots: 100}
  - objective: circuit-phases
    options: {gate: iSWAP}
verify:
  objective: pair-errors
  options: {gate: iSWAP}
# Searched all at once when --objective replaces the stages.
space: iswap
