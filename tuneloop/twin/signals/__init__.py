"""What cables and electronics do to a waveform on its way to the chip and back."""
