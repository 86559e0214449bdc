"""The one door to the user's functions: it counts, checks, remembers and keeps the budget."""
