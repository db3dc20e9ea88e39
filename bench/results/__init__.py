"""From a recorded run to its result, in numbers and in words."""
