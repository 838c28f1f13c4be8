"""Write api.md from the docstrings. A test fails whenever the two differ."""

import inspect
import re
from pathlib import Path

import rebayes_py as rb

PAGE = Path(__file__).with_name("api.md")
_SECTION = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.M)
_ENTRY = re.compile(r"^(\S.*)\n?((?: {4}.*\n?)*)", re.M)


def _call(name, function):
    signature = inspect.signature(function)
    kept = [p for p in signature.parameters.values() if p.name != "self"]
    bare = [p.replace(annotation=p.empty) for p in kept]
    return f"`{name}{signature.replace(parameters=bare, return_annotation=signature.empty)}`"


def _markdown(thing, shown=()):
    """Convert a NumPy-style docstring, leaving out the parameters in ``shown``."""
    text, *sections = _SECTION.split((inspect.getdoc(thing) or "").replace("``", "`"))
    parts = [text.strip()]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title == "Examples":
            parts.append(f"```pycon\n{body.strip()}\n```")
            continue
        if title in ("Notes", "References"):
            parts.append(f"{title}:\n\n{body.strip()}")
            continue
        lines = []
        for head, about in _ENTRY.findall(body):
            name, _, kind = head.partition(" : ")
            if name not in shown:
                label = f"`{name}` ({kind})" if kind else f"`{name}`"
                lines.append(f"- {label}: {' '.join(about.split())}".rstrip(": "))
        parts.append(f"{title}:\n\n" + "\n".join(lines))
    return "\n\n".join(parts)


def _ours(kind):
    return inspect.isclass(kind) and kind.__module__.startswith("rebayes_py.")


def _class(kind, listed):
    """Describe a class, with the members that no listed base has described."""
    bases = [base for base in kind.__mro__[1:] if base in listed]
    made = kind in (rb.Prior, rb.Spline)
    parts = [f"### {kind.__name__}", made and _call(kind.__name__, kind), _markdown(kind)]
    parts += [f"It has all that [{b.__name__}](#{b.__name__.lower()}) has." for b in bases[:1]]
    for name in dir(kind):
        member = inspect.getattr_static(kind, name)
        described = any(hasattr(base, name) for base in (*bases, Exception, tuple))
        if name.startswith("_") or described:
            continue
        if inspect.isfunction(member):
            parts += [f"#### {kind.__name__}.{name}", _call(name, member), _markdown(member)]
        elif isinstance(member, property) or hasattr(member, "attrname"):
            parts += [f"#### {kind.__name__}.{name}", _markdown(member)]
    return parts


def page():
    public = {name: getattr(rb, name) for name in sorted(rb.__all__, key=str.lower)}
    functions = {name: thing for name, thing in public.items() if inspect.isfunction(thing)}
    functions |= {f"datasets.{n}": getattr(rb.datasets, n) for n in rb.datasets.__all__}
    options = list(inspect.signature(rb.npmle).parameters)[1:]
    classes = {thing for thing in public.values() if _ours(thing)}
    parts = [
        "# API reference",
        "`make api` writes this page from the docstrings. The models share the options of "
        "[npmle](#npmle). A class that is not in `rebayes_py.__all__` is only ever returned: its "
        "members are public, and its name is not.",
        "## Functions",
    ]
    for name, function in functions.items():
        result = inspect.signature(function).return_annotation
        parts += [f"### {name}", _call(name, function)]
        parts.append(_markdown(function, options if name in rb.models.MODELS else ()))
        if _ours(result):
            classes |= {result, *(b for b in result.__mro__ if _ours(b) and _shared(b))}
            parts.append(f"Result: [{result.__name__}](#{result.__name__.lower()}).")
    parts.append("## Classes")
    for kind in sorted(classes, key=lambda kind: kind.__name__):
        parts += _class(kind, classes)
    parts += ["## rebayes_py.compat", _markdown(rb.compat)]
    for name in rb.compat.__all__:
        parts += [_call(name, function := getattr(rb.compat, name)), _markdown(function)]
    return "\n\n".join(filter(None, parts)) + "\n"


def _shared(base):
    return any(not name.startswith("_") for name in vars(base))


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
