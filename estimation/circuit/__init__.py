"""The equivalent-circuit model of a cell, its fit, and the filters that run on it."""
