"""Corrections of a filter's result."""
