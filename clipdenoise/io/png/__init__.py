"""PNG: read as an input, and written for masks."""
