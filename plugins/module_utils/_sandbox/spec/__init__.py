"""Options and a profile become one normalised spec."""
