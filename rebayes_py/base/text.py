"""Summaries as text."""


def counted(count: float, noun: str) -> str:
    """Return "1 atom" or "1,200 atoms"."""
    return f"{count:,.10g} {noun}{'' if count == 1 else 's'}"


def fact_lines(facts: dict[str, str]) -> list[str]:
    """Return a line for each label and its text, in two columns."""
    return [f"{label:<16}{text}" for label, text in facts.items()]


class Text(str):
    """Text that a prompt or a notebook shows as it would print."""

    def __repr__(self) -> str:
        return str(self)
