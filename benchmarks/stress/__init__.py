"""Random problems of every kind, and a judge of their results that is not the library."""
