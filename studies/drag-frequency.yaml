version: 1
description: Tune a qubit's pulse amplitude, DRAG beta and drive frequency
objective: equator
options: {detuning: true}
space: drag-frequency
verify:
  objective: equator
  options: {detuning: true}
design: {shape: drag}
