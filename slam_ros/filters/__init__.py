"""The estimators, and the association and resampling that they share."""
