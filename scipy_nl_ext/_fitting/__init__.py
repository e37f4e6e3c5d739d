"""Least squares: losses, the verdict on a minimum, and covariance."""
