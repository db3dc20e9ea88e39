"""Reports, exports and summaries of recorded runs and sorted batches."""
