"""The errors that the codec raises. Callers that know a file's name add it."""


class JireiError(ValueError):
    """Base of the codec's errors."""


class CorruptError(JireiError):
    """The bytes are truncated, altered, or not jirei's."""


class UnsupportedError(JireiError):
    """The array, the settings or the format version are beyond this release."""


class MissingPriorError(JireiError):
    """The bytes were coded with a custom prior that has not been supplied."""
