"""The commands, by subject. Each parses its flags, calls the API and prints."""
