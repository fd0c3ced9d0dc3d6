"""A fit's refusal that says which other sweep could give the answer."""

from typing import Literal

from tuneloop.errors import NoEstimate

Need = Literal["signal", "lower", "higher", "wider", "narrower", "finer", "shots"]
"""What the next sweep needs.

- `signal`: nothing shows, so the feature may lie anywhere, or be too weak.
- `lower`, `higher`: the feature lies at or past that end.
- `wider`: the feature fills the sweep. For a delay, this means longer.
- `narrower`: the feature takes up too little of the sweep, or has others beside it.
- `finer`: the steps are too coarse.
- `shots`: the feature shows, but too faintly.
"""


class Unresolved(NoEstimate):
    """The sweep does not settle the answer, and another one might.

    Args:
        reason: What the data shows, and the remedy.
        needs: How the next sweep has to differ.
        axis: The column that has to change, in a sweep of several.
        near: Where along that axis the feature seems to lie, if anything shows.

    Examples:
        >>> Unresolved("the peak lies past the upper end", needs="higher").needs
        'higher'
    """

    def __init__(
        self, reason: str, *, needs: Need = "signal", axis: str = "", near: float | None = None
    ) -> None:
        super().__init__(reason)
        self.needs, self.axis, self.near = needs, axis, near
