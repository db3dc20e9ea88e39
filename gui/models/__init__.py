"""Learned models in the window: training one, looking into one, and a cell's forecast."""
