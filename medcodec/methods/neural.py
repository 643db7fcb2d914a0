from dataclasses import dataclass

from medcodec.methods.fast import Fast


@dataclass(frozen=True)
class Balanced(Fast):
    pass


@dataclass(frozen=True)
class Max(Fast):
    pass
