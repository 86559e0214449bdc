"""The default method of `solve`: `method` picks among the parts in this folder."""
