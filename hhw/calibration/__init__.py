"""Fits the model to option quotes."""
