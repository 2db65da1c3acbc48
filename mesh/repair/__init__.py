"""From triangles as read to a surface that can be solved."""
