"""Methods for an F that is linear in each player, such as a matrix game."""
