"""Fitting and training a cell type's models on recorded runs."""
