version: 1
description: Remove the last coherent error from a good gate, with longer circuits and more shots
objective: equator
options: &finer {longest: 48, shots: 400}
space: drag
verify: {objective: equator, options: *finer}
