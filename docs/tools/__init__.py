"""What makes the generated parts of the manual. None of it is installed with tuneloop."""
