version: 1
description: Tune an echoed cross-resonance CNOT's duration, amplitude, phase and cancellation tone
stages:
  - objective: cnot-duration
  - objective: cnot-strays
    space: cnot
verify:
  objective: orbit
  options: {sequences: 12, shots: 100}
# Searched all at once when --objective replaces the stages.
space: cnot
