"""A run on its way to a lab's server: its archive, and the upload."""
