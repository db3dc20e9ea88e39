"""Procedures, the runner, live estimates, and the analyses that turn a run into a result."""
