"""The CPU back ends: NumPy/SciPy (plain) and Numba (tuned). Internal."""
