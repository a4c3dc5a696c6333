"""TIFF, read and written, and PNG, read."""
