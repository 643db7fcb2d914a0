"""A decoder in plain NumPy that follows docs/format.md, and shares only the weights with the package."""
