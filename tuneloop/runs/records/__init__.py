"""What a step stores, as plain data."""
