version: 1
description: Design a shaped pi/2 pulse, or tune 11 coefficients of its shape
design:
  shape: fourier
  bandwidth: 400 MHz
objective: orbit
options: {sequences: 8, shots: 50}
space: pulse-shape
optimizer: cma-es
trials: 221
verify: orbit
