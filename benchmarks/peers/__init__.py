"""Other projects, run on the same input."""
