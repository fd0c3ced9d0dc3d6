"""`tuneloop serve`: the chip, its runs and its queue of jobs in a browser."""
