"""Speed measurements, each a ratio to a peer in the same run."""
