"""Tell the API reference that a `lazy` method is read as an attribute."""

import griffe

LAZY = ("lazy", "_on_request")  # the decorators that make one


class LazyProperties(griffe.Extension):
    """Replace each `lazy` method by a property with its docstring."""

    def on_class_members(self, *, cls: griffe.Class, **_: object) -> None:
        """Go through a class once its members are known."""
        for name, member in list(cls.members.items()):
            if isinstance(member, griffe.Function) and any(str(one.value) in LAZY for one in member.decorators):
                attribute = griffe.Attribute(
                    name, lineno=member.lineno, docstring=member.docstring, annotation=member.returns
                )
                attribute.labels.add("property")
                cls.set_member(name, attribute)
