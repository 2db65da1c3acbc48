"""The data that describes a surface, its patches, its regions and its wires."""
