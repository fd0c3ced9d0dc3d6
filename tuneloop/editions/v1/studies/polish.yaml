version: 1
description: Remove the last coherent error from a good gate's amplitude and DRAG beta
objective: amplify
space: drag
# What is left by now is too small for random sequences to prove, so they only stand guard.
verify: {objective: amplify, options: {shots: 16}}
guard: {objective: orbit, options: {sequences: 20, shots: 12}}
