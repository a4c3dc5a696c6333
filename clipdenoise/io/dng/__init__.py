"""DNG, read and written."""
