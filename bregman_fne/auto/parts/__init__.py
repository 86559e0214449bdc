"""The building blocks that routes share. None of them is a route."""
