"""The engine's messages, reworded for the page's controls."""


def for_the_page(text: str) -> str:
    return text
