"""Occupancy grids, scan matching, landmark maps and their files."""
