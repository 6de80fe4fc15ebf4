"""The table of what does not go together, for docs/config.md. Run this file to print it; a test compares the two."""

from orthcli.config.compatibility import Setting, beyond_the_structure, exclusive_keys, unsupported_values
from orthcli.errors import listing


def in_words(setting: Setting) -> str:
    """Write a setting as the manual does."""
    values = listing((f"`{value.lower()}`" for value in setting.values or setting.other_than), most=20, last="or")
    return f"`{setting.key}`" + (f" other than {values}" if setting.other_than else f" = {values}" if values else "")


def table() -> str:
    """Return a line for each setting, with every obstacle to it."""
    obstacles: dict[str, list[str]] = {}
    for clash in (*exclusive_keys(), *beyond_the_structure(), *unsupported_values()):
        unless = f", unless {in_words(clash.unless)}" if clash.unless else ""
        beside = f", under {in_words(clash.beside)}" if clash.beside else ""
        obstacles.setdefault(in_words(clash.setting), []).append(in_words(clash.obstacle) + beside + unless)
    lines = [f"| {setting} | {'; '.join(own)} |" for setting, own in obstacles.items()]
    return "\n".join(["| You cannot have | With any of |", "|---|---|", *lines]) + "\n"


if __name__ == "__main__":
    print(table(), end="")
