"""One run: the plan of methods, the loop that drives them, and who judges and records it."""
