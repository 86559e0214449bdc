"""The Euclidean strong measure never decreases in L. Is that so in every geometry?"""

from hypothesis import find, settings
from hypothesis import strategies as st

from bregman_fne import strong_measure
from geometries.testing import dual_vectors, geometries, points


@st.composite
def situations(draw):
    geometry = draw(geometries(max_dim=4, products=False))
    return geometry, draw(points(geometry, interior=True)), draw(dual_vectors(geometry))


def refutes(situation):
    return strong_measure(*situation, L=16) < strong_measure(*situation, L=8) - 0.1


search = settings(max_examples=5000, derandomize=True, database=None)
geometry, z, zeta = find(situations(), refutes, settings=search)

print(f"No: take {geometry}, z = {z} and zeta = {zeta}.\n")
print("   L  Bregman  Euclidean")
for L in (2, 4, 8, 16, 32):
    row = (strong_measure(where, z, zeta, L) for where in (geometry, geometry.domain))
    print("{:4}{:9.4f}{:11.4f}".format(L, *row))
