"""What happens when pulses follow each other: echoes, tails, and errors in circuits."""
