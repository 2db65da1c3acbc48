"""The octree, the leaves of the functions, and the partition over ranks."""
