"""Every set and geometry, as each player and in each way of posing a problem."""
