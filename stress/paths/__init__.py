"""Random problems, each certified by code that shares nothing with the solver."""
