"""The ``otrare`` command."""
