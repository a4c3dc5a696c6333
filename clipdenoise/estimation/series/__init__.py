"""Measuring from several frames: a still scene, flats, darks, or the pages of a stack."""
