"""SciPy's signatures, and the choice of who serves a call."""
