"""Why a run is not converging. These heuristics may end a run, but never grant success."""
