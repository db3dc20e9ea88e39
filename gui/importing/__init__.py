"""Reading other testers' files in the window, asking about what they leave unsaid."""
