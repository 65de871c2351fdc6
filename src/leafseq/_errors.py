"""The exceptions that leafseq raises."""


class LeafseqError(Exception):
    """Base of every error that leafseq raises."""


class InputError(LeafseqError, ValueError):
    """An argument or a file is unusable. The message names the cause and the place."""


class VerificationError(LeafseqError, ValueError):
    """A segmentation does not deliver its field, or breaks the constraint."""


for _error in (LeafseqError, InputError, VerificationError):
    _error.__module__ = "leafseq"  # Tracebacks and pickles use the public name.
