"""Finding where one model does not hold all over a frame."""
