"""The one door to the user's functions, and the probes that are made through it."""
