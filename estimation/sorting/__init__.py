"""Sorting a batch of cells by their discharges: screening, classes and matched packs."""
