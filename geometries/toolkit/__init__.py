"""Helpers that `geometries` and `bregman_fne` share. They import neither, and may change."""
