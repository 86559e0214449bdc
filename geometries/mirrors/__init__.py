"""How a potential is minimised on one structure. `geometries.table` chooses among them."""
