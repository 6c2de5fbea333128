"""The public interface as data. `python record.py > COMMIT.json` records a release."""

import argparse
import inspect
import json

import lacunar as lc


def parameters(function):
    return [
        {"name": one.name, "kind": one.kind.name}
        | ({} if one.default is one.empty else {"default": repr(one.default)})
        for one in inspect.signature(function).parameters.values()
    ]


def members(kind):
    """Those of lacunar's own making: a frame's are pandas's to keep."""
    owners = [owner for owner in kind.__mro__ if owner.__module__.startswith("lacunar")]
    names = {name for owner in owners for name in [*vars(owner), *getattr(owner, "__annotations__", ())]}
    return sorted(name for name in names if not name.startswith("_") or name in SPECIAL)


SPECIAL = ("__len__", "__getitem__", "__iter__", "_repr_html_")
# Users receive these, and never make them.
NOT_MADE_DIRECTLY = ("Fit", "Pooled", "Imputations", "Sensitivity")


def interface():
    """Each public name, with its parameters if it can be called, and its bases if it is an exception."""
    found = {}

    def add(name, value):
        if inspect.ismodule(value):
            public = getattr(value, "__all__", None) or [
                own
                for own, member in vars(value).items()
                if not own.startswith("_") and getattr(member, "__module__", "") == value.__name__
            ]
            for own in public:
                add(f"{name}.{own}", getattr(value, own))
        elif inspect.isclass(value) and issubclass(value, Exception):
            found[name] = {"bases": [base.__name__ for base in value.__mro__]}
        elif inspect.isclass(value):
            made = value.__name__ not in NOT_MADE_DIRECTLY
            found[name] = {"parameters": parameters(value)} if made else {}
            for member in members(value):
                method = inspect.getattr_static(value, member, None)
                add(f"{name}.{member}", method if inspect.isfunction(method) else None)
        else:
            found[name] = {"parameters": parameters(value)} if callable(value) else {}

    add("lacunar", lc)
    return found | flags()


def flags():
    from lacunar import cli

    found = {}
    (commands,) = (one for one in cli._parser()._actions if isinstance(one, argparse._SubParsersAction))
    for command, parser in commands.choices.items():
        for action in parser._actions:
            for flag in action.option_strings or [action.dest]:
                found[f"lacunar {command} {flag}"] = {"choices": list(action.choices or ())}
    return found


if __name__ == "__main__":
    print(json.dumps(interface(), indent=0))
