"""Summaries as text."""


def counted(count: float, noun: str) -> str:
    """Return "1 atom" or "1,200 atoms"."""
    return f"{count:,.10g} {noun}{'' if count == 1 else 's'}"


class Text(str):
    """Text that a prompt or a notebook shows as it would print."""

    def __repr__(self) -> str:
        return str(self)
