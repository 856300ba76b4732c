"""The choice of the source's keys that go to the target, and of their names there."""

import re
from dataclasses import dataclass

from ...solver.errors import InputError
from ..character.meshes import Character
from ..core.naming import suffixed


@dataclass(frozen=True)
class KeyChoice:
    """The user's choice of keys to transfer, and of what to do where their names are taken."""

    clash: str = "ASK"  # or KEEP, REPLACE or RENAME, for a name that the target has
    keys: str = ""  # names with * and ?, between commas; a minus in front leaves them out

    def chosen(self, source: Character) -> list[str]:
        """Return the chosen keys' names, in the source's order.

        Refuse a name that matches no key.
        """
        names = list(source.keys)
        going = self.among(names, source.name)
        if going != names and not all(keys.use_relative for keys in source.key_blocks):
            raise InputError(
                f"The keys of '{source.name}' are absolute, so all of them must go: empty the Keys "
                "field"
            )
        return going

    def among(self, names: list[str], owner: str) -> list[str]:
        """Return the chosen ones among `names`. Error messages say that they belong to `owner`."""
        words = [self.keys] if self.keys in names else map(str.strip, self.keys.split(","))
        wanted, unwanted = set[str](), set[str]()
        for word in filter(None, words):
            is_out = word.startswith("-") and word not in names
            matches = _matching(word[1:].strip() if is_out else word, names)
            if not matches:
                raise InputError(
                    f"No shape key of '{owner}' matches '{word}': check the spelling, in which "
                    "case counts"
                )
            (unwanted if is_out else wanted).update(matches)
        going = [name for name in names if name in (wanted or names) and name not in unwanted]
        if names and not going:
            raise InputError(
                f"Every shape key of '{owner}' is left out: mend or empty the Keys field"
            )
        return going

    def names_on(self, target: Character, names: list[str]) -> dict[str, str]:
        """Return each key's name on the target, without those that give way to its own keys."""
        return self.names_beside(set(target.keys), names)

    def names_beside(self, own: set[str], names: list[str]) -> dict[str, str]:
        """Return each key's new name, given the names `own` that are taken.

        Keys that give way to those are left out.
        """
        taken, given = own | set(names), {}
        for name in names:
            if name not in own or self.clash not in {"KEEP", "RENAME"}:
                given[name] = name
            elif self.clash == "RENAME":
                numbered = (suffixed(name, f".{n:03}") for n in range(1, len(taken) + 2))
                given[name] = next(each for each in numbered if each not in taken)
                taken.add(given[name])
        return given


def _matching(word: str, names: list[str]) -> list[str]:
    """Return the names that match `word`. Only * and ? are wildcards, as names have brackets."""
    pattern = re.escape(word).replace(r"\*", ".*").replace(r"\?", ".")
    return [word] if word in names else [name for name in names if re.fullmatch(pattern, name)]
