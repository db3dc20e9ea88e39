"""Runs as other processes see them: the registry, commands, locks and the guard."""
