version: 1
description: Tune a qubit's pulse amplitude and DRAG beta
objective: equator
space: drag
verify: equator
design: {shape: drag}
