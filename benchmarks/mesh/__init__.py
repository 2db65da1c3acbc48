"""Reading and repairing meshes."""
