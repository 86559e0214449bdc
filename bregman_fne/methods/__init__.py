"""The paper's methods, the baselines and the user's own. Each is a generator that never stops."""
