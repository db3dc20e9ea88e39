"""Learned models in the window: training one, inspecting one, and a cell's forecast."""
