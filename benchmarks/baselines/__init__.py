"""Plain textbook filters to compare with."""
