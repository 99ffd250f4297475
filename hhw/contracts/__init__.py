"""Payoffs, exercise, barriers and the events they add to a solve."""
