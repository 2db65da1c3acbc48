import pytest


@pytest.fixture
def volume():
    """The volume that a surface's closed faces enclose, by the divergence theorem."""
    import numpy as np

    return lambda surface: (
        np.linalg.det(surface.mesh.vertices[surface.mesh.triangles[surface.closed]]).sum() / 6
    )
