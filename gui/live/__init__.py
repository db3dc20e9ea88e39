"""The readouts and the plot that a running test and a replay share."""
