"""What lies at and past the clip levels."""
