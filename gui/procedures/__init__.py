"""The procedure editor."""
