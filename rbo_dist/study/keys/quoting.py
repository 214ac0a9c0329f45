"""What to tell the user whose value Hydra's grammar cannot read."""

import shlex

from hydra.core.override_parser.types import Quote, QuotedString


def quoted(text: str) -> str:
    """As a text in Hydra's grammar."""
    return QuotedString(text, Quote.single).with_quotes()


def advice(key: str, text: str) -> str:
    if text.startswith("[") and text.endswith("]") and not set(text[1:-1]) & set("[]'\""):
        items = ",".join(quoted(item.strip()) for item in text[1:-1].split(","))
        word = f"{key}=[{items}]"
        word = shlex.quote(word) if set(word) & set("$`\\!") else f'"{word}"'
        return f"Put each item in quotes, and the whole in the shell's quotes: {word}"
    if text.startswith(("[", "{", "'", '"')):
        return (
            "Close each bracket and quote. Put an item with signs such as = or ( in single quotes, "
            "and the whole KEY=VALUE in double quotes, so that the shell leaves them."
        )
    return "Write a,b,c or range(1,10,2)."
