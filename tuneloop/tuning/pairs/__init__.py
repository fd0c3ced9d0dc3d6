"""The experiments that the studies of flux gates are made of, each built to need one call."""
