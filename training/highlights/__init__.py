"""Training the network of highlight reconstruction."""
