"""Geometry, motion models and landmark models, with their Jacobians."""
