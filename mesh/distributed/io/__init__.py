"""Reading a mesh file in slices, one for each rank. Each slice goes through the serial reader."""
