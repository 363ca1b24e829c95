"""The C++ kernels. Their contracts are in the headers of lib/include/otrare, and they check their own arguments."""

from typing import Any

def __getattr__(name: str) -> Any: ...
