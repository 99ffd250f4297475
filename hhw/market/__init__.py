"""Curves, dividends and the model's parameters."""
