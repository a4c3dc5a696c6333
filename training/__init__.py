"""Making the networks' weights: see README.md here."""
