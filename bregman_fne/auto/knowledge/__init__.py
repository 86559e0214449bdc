"""What several routes need to know about a problem. Each file holds one kind of `Knowledge`."""
