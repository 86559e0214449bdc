"""Call the user's functions: count each call, check its answer, and remember the last one."""
