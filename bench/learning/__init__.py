"""Learned models: training them from files, loading them, and putting them into words."""
