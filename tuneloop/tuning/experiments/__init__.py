"""The experiments that objectives are made of. `tuneloop.toolkit` exports them."""
