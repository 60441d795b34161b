"""The one error that users are meant to see."""


class InputError(ValueError):
    """A fault in a config or an input file. The message names the key or file, the cause and the fix."""
