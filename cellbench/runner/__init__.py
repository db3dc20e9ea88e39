"""One run, in its own process: from the checks before its start to its finished file."""
