"""Component maps by generalised least squares."""
