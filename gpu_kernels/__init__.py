"""The CUDA back end, launched through CuPy. Internal."""
