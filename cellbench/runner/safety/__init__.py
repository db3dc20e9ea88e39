"""The checks on every reading: the safety limits, and whether the current follows its setpoint."""
