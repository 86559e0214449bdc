"""A small proximal gradient can hide a large loss; the strong measure sees it.

Maximise h(y) = -(y - a)² / 2 over [-1, 0], and stand just short of the solution, y = 0.
"""

from bregman_fne import strong_measure, weak_measure
from geometries import Box

Y, y = Box(-1, 0), -1e-6
print("       a     weak   strong  h(0) - h(y)")
for a in (0, 1, 1e3, 1e6, 1e9):
    measures = weak_measure(Y, y, y - a), strong_measure(Y, y, y - a)
    print("{:8.0e}{:9.1e}{:9.1e}{:13.1e}".format(a, *measures, y * y / 2 - a * y))
