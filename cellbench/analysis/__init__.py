"""What measured data shows: step summaries, caveats, verdicts and live estimates."""
