"""Problems, tuned baselines and a judge that share no code with the library."""
