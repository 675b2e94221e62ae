"""A doubt about a file, with the settings that may settle it."""

import json
from collections.abc import Iterable, Sequence
from itertools import groupby

from nashnet.network.errors import NetworkError

Setting = tuple[str, object]


class DoubtError(NetworkError):
    """The settings are data, so that each can be tried before it is advised."""

    def __init__(self, cause: str, mend: str = "", **offers: Sequence[object]) -> None:
        """`mend` is what the user can do to the file itself."""
        self.cause, self.mend = cause, mend
        self.settings = [(key, value) for key, values in offers.items() for value in values]
        super().__init__(self.advising(self.settings))

    def advising(self, settings: Sequence[Setting], section: str = "network") -> str:
        keys = ", or ".join(
            f"{section}.{key} = " + " or ".join(spelt(value) for _, value in group)
            for key, group in groupby(settings, key=lambda setting: setting[0])
        )
        if not keys:
            return f"{self.cause}. {self.mend or 'Save it as CSV headed source,target,weight'}."
        return f"{self.cause}. {f'{self.mend}, or set' if self.mend else 'Set'} {keys}."


def spelt(value: object) -> str:
    """As it is written in a scenario."""
    return json.dumps(value, ensure_ascii=False)


def listing(names: Iterable[object]) -> str:
    shown = [spelt(str(name)[:60]) for name in names]
    return ", ".join(shown[:12]) + (", ..." if len(shown) > 12 else "")
