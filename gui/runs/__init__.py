"""The Runs page: every run, and any file that can be imported."""
