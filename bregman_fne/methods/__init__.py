"""The methods of `solve` and `minimize`. Each is a generator of states."""
