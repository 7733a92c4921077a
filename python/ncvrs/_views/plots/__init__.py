"""Plots. This package is imported on first use, since matplotlib is optional."""

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError(
        "Plots need matplotlib, which the 'plot' extra of ncvrs installs: run "
        'pip install ".[plot]" in its folder, or pip install matplotlib'
    ) from error
