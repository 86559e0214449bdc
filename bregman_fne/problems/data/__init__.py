"""Problems whose function is a mean over data that comes in batches."""
