"""Making the refiner's weights: see docs/refiner.md."""
