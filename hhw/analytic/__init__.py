"""Formulas: Black's, and the closed form for uncorrelated rates."""
