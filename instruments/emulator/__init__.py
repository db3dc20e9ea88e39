"""The simulated bench: SCPI servers on loopback, wired to one simulated cell."""
