"""Measuring the noise. Nothing here changes a sample."""
