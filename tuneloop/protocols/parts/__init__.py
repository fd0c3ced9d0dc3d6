"""What several built-in protocols are made of."""
