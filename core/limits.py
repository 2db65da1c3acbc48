"""Limits that the schema checks and the numerical layers are built for. Nothing here is slow to import."""

# The highest order of the basis on quadrilaterals and wires, and on triangles. Triangles are expanded in
# products of Legendre polynomials too, which loses a factor of six in accuracy per order.
HIGHEST_ORDER, HIGHEST_TRIANGLE_ORDER = 10, 8
# The deepest level of the octree. Three bits per level, and two more levels that order the functions within
# a leaf, fill a 64-bit key.
DEEPEST_LEVEL = 19
