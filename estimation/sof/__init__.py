"""State of function by fuzzy inference: the system, learning it by two-level FCM, and tuning it."""
