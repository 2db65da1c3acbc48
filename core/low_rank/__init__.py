"""What the near blocks of fine meshes and the compressed direct solver share: clusters, and the ACA."""
