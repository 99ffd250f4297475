"""Method choice, error control, Greeks, chains and books."""
