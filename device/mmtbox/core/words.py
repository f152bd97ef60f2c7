"""Small pieces of messages."""


def marked(text: str, mark: str, applies: object) -> str:
    return text + mark if applies else text


def plural(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
