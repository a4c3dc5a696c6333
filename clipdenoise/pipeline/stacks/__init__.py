"""The chain over the pages of a stack."""
