version: 1
description: Tune a qubit's pulse amplitude and DRAG beta
objective: equator
# The search ends on one precise trial. The verification has a far larger difference to show.
options: {shots: 400}
space: drag
verify: equator
design: {shape: drag}
