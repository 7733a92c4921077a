"""The public functions. Each reads its arguments, calls the extension, and builds a result."""
