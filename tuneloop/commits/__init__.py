"""The only code that writes to a platform: the gate, the transaction, history and rollback."""
