"""The routes of the default method. Each does one thing; `auto` says which of them run."""
