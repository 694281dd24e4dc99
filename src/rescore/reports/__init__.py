"""Comparison pages and tables."""
