"""Meshes, operators, ADI schemes, the time loop and the back-end protocol."""
