"""Fitting the circuit model to measured runs."""
