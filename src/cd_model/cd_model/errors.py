"""The one exception that means "the user can mend this"."""


class InputError(ValueError):
    """A file, argument or message is unusable. The text names the place and the cause."""
