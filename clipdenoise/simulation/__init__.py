"""Files with known noise: scenes, and drawing noise from the model."""
