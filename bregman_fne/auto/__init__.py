"""The default method: a table of routes, and the hand-over between them. All is heuristic."""
