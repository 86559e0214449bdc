"""How much memory a method may take."""

# The bytes that a method may spend on one matrix, beyond a few vectors and the problem's own data.
MEMORY_BUDGET = 2**27


def fits_in_memory(floats: float) -> bool:
    """Whether a matrix of so many floats is within MEMORY_BUDGET."""
    return 8 * floats <= MEMORY_BUDGET
