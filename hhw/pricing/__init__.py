"""Method choice, error control, Greeks, chains, books and calibration."""
