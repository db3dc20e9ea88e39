"""The Sorting page."""
