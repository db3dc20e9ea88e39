"""Procedures: settings with units in, a plan of steps out."""
