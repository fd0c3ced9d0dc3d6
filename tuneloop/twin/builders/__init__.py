"""Makes simulated chips."""
