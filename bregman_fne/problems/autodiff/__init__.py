"""Problems from JAX and PyTorch functions. Each library is imported on use."""
