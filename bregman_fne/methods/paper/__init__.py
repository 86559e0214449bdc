"""The paper's algorithms as methods, on the generic engines."""
