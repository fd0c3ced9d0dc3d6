"""Other libraries' optimizers, behind the ask/tell interface."""
