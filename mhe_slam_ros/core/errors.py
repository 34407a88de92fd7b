"""The one exception that bad input raises."""


class InputError(ValueError):
    """Bad input. The message is one line that names the cause."""


def quote(value: object, most: int = 60) -> str:
    """An offending value as it goes into a message: on one line, and short."""
    if isinstance(value, int) and value.bit_length() > 200:
        return "a huge integer"
    text = repr(value).replace("\n", " ")
    return text if len(text) <= most else text[: most - 3] + "..."
