"""Min-max methods, one a file. Each is a generator of states."""
