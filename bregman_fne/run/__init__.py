"""The core of a run: take a point, measure it, record it, and check the certificate.

Nothing here moves a point to improve it, restarts a method or guesses why one is slow.
"""
