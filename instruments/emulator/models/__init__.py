"""One emulator model per instrument family."""
