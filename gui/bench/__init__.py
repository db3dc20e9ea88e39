"""The Bench page: a tab for each channel."""
