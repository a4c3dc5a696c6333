"""The steps before and after any filter."""
