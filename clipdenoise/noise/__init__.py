"""The noise model and the maps that follow from it."""
