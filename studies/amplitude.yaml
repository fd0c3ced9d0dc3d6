version: 1
description: Tune a qubit's pulse amplitude
objective: equator
options: {tilt: false}
space: amplitude
verify:
  objective: equator
  options: {tilt: false}
