"""The built-in geometries, one a file. Each names its ω, and the table gives its mirror map."""
