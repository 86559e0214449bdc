"""Problems as users pose them, and the forms in which they hold their variables."""
