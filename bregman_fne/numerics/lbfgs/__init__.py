"""L-BFGS on a set. `descent.Descent` is the way in; the other files are its parts."""
