"""Performance estimation: a method's exact worst case over a class, as a semidefinite program."""
