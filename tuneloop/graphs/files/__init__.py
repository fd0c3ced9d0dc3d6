"""A graph's file: where it is found, its keys, and the steps that it makes."""
