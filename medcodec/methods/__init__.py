"""The coding methods. `names()` lists what `medcodec.encode` takes as its `method`."""

from medcodec.methods.registry import names, resolve

__all__ = ["names", "resolve"]
