"""One file for each algorithm of the default method, with the test of when it applies."""
