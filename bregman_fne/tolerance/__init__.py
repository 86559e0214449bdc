"""The default tolerance, which chooses the numbers that the judge then proves."""
