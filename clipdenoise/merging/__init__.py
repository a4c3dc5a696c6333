"""Several frames of one scene to one: finding how each differs from the reference, and averaging them."""
