"""One driver per instrument family."""
