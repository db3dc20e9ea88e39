"""Reading other testers' files in the window, with a dialog for what a file does not state."""
