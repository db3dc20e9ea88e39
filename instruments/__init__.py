"""Instrument interfaces, their drivers, and the emulator with its simulated cells."""
