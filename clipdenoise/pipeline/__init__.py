"""The method's steps in their order, and the driver that runs them over a frame, a stack or a file."""
