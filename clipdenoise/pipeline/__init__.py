"""The chain of steps, from frame to frame and from file to file."""
