"""What a statistician chooses: families, links, association structures and mixtures.

Each part describes itself, and adds itself to a registry. Nothing elsewhere keeps a table of their names.
"""

from orthcli.model import named_structures, product  # noqa: F401  (fills the registry of structures)
