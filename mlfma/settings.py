"""What the user chooses, and what each number of digits asks of the tree."""

from dataclasses import dataclass, replace

from ..core.errors import InputError


@dataclass(frozen=True)
class Accuracy:
    """The parameters that give one number of digits. `benchmarks/mlfma/accuracy.py` shows their errors."""

    # Terms of the addition theorem beyond kd, in units of (kd)^(1/3), for a box of diagonal d.
    excess_terms: float
    # Boxes far below a wavelength need this many terms whatever their size.
    fewest_terms: int
    # The default leaf, in typical edges of the mesh.
    leaf_edges: float
    # How far, in leaves, a function may stick out of its leaf and still be held there whole.
    overhang: float


ACCURACY = {
    1: Accuracy(0.6, 3, 2.0, 0.60),
    2: Accuracy(1.1, 5, 2.3, 0.50),
    3: Accuracy(1.7, 7, 2.5, 0.45),
    4: Accuracy(2.6, 11, 3.6, 0.30),
    5: Accuracy(3.6, 15, 5.5, 0.15),
}
# The most digits that sums in single precision keep.
SINGLE_DIGITS = 4
# On meshes finer than this many wavelengths, the fields of the charges nearly cancel in a smooth current.
# The solution would lose a digit by that, so the tree keeps one more.
FINE_EDGE = 1 / 28
FAR_FIELD_MODES = ("controlled", "ray", "off")


@dataclass(frozen=True)
class Settings:
    """The accuracy and the shape of the tree: the keys of a case's [mlfma] table, and what a solver sets.

    - `digits`, from 1 to 5: a product has a relative error of about 10^−digits or less.
    - `leaf`: the side of the smallest boxes in wavelengths. None chooses it from the mesh.
    - `coarsest_level`: the level at which the tree is truncated, the root being 0. None takes the quickest.
    - `far_field`: how far boxes of that level translate. "controlled" keeps the cone of directions that meets
      `digits`, "ray" keeps one direction, and "off" keeps all.
    - `gamma`: with "ray", boxes are far when they are more than 3γ box diagonals apart.
    - `double`: work in double precision even where single would keep the digits.
    - `residual`: the least relative residual that a solver must reach, which rounding must not prevent.
    - `whole_subtrees`: give each rank whole boxes of the coarsest level, as "ray" always does, and take a
      deeper level if there are fewer boxes than ranks. Otherwise levels with few boxes are shared by
      direction.

    A value out of range raises `InputError`.
    """

    digits: int = 3
    leaf: float | None = None
    coarsest_level: int | None = None
    far_field: str = "controlled"
    gamma: float = 3.0
    double: bool = False
    residual: float = 1.0
    whole_subtrees: bool = False

    def __post_init__(self) -> None:
        if self.digits not in ACCURACY:
            raise InputError(f"mlfma.digits is {self.digits}; choose from 1 to {max(ACCURACY)}")
        if self.leaf is not None and not 0 < self.leaf < float("inf"):
            raise InputError(f"mlfma.leaf is {self.leaf}; give a positive size in wavelengths, such as 0.25")
        if self.far_field not in FAR_FIELD_MODES:
            raise InputError(
                f"mlfma.far_field is {self.far_field!r}; choose from {', '.join(FAR_FIELD_MODES)}"
            )
        if not 1 <= self.gamma < float("inf"):
            raise InputError(f"mlfma.gamma is {self.gamma}; it must be at least 1")

    def for_edge(self, wavelengths: float) -> "Settings":
        """The settings that deliver these digits on a mesh whose typical edge is so many `wavelengths`
        long. A very fine mesh gets one more digit."""
        return replace(self, digits=self.digits + (wavelengths < FINE_EDGE and self.digits < SINGLE_DIGITS))

    @property
    def accuracy(self) -> Accuracy:
        """The number of terms, the leaf size and the overhang that give these digits."""
        return ACCURACY[self.digits]

    @property
    def needs_double(self) -> bool:
        """Whether vectors and the near matrix are in double precision."""
        return self.double or self.digits > SINGLE_DIGITS

    @property
    def shares_directions(self) -> bool:
        """Whether levels with few boxes for the ranks are shared by direction."""
        return not self.whole_subtrees and self.far_field != "ray"

    @property
    def tolerance(self) -> float:
        """10^−digits."""
        return 10.0**-self.digits
