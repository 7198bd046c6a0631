"""The errors a user can put right."""


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy; the command line exits 2."""


class PluginError(InputError):
    """A user's strategy or behaviour raised, or returned something unusable."""
