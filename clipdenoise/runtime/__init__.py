"""What the code runs on: compiling, threads, and optional packages."""
