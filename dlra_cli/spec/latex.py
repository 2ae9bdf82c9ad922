"""Labels that are set as mathematics."""


def checked_latex(text: str) -> str:
    return text
