"""Removing the noise: the filters, and the post-filters that correct their result."""
