"""An excitation that the product does not have, to prove that one can be added."""

import numpy as np

from wavetree.mom import Excitation


class Dipoles(Excitation):
    """A source is the place of a Hertzian dipole, and then its moment ηIl in volt-metres."""

    def incident(self, sources, points):
        span, moment, k = points - sources[:, None, :3], sources[:, None, 3:], self.wavenumber
        length = np.linalg.norm(span, axis=2, keepdims=True)
        unit, near, green = (
            span / length,
            1 / (1j * k * length),
            np.exp(-1j * k * length) / (4 * np.pi * length),
        )
        along = unit * np.sum(unit * moment, axis=2, keepdims=True)
        electric = (along - moment) + (3 * along - moment) * (near + near**2)
        return 1j * k * green * np.concatenate([electric, np.cross(moment, unit) * (1 + near)], axis=2)
