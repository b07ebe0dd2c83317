"""Fails on a cycle of imports, and when trusted code imports more than it may.

Usage: imports.py [ROOT]. It reads paths in the source, follows re-exports to where a name is defined, and also sees a
method that one module adds to another's type. Code under `#[cfg(test)]` is left out.
"""

import graphlib
import re
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

# Each crate's source, and whether each file counts by itself or as part of its top-level folder.
CRATES = {"src": False, "host/src": False, "cli/src": True}
TRUSTED = {"src": {"privacy": {"error", "wire"}, "wire": {"error"}, "error": set()}}

RustPath = tuple[str, ...]
# For each importer, what it imports, with the first file that does.
Graph = dict[str, dict[str, Path]]

TOKEN = re.compile(
    r"""//[^\n]*|/\*.*?\*/|[bc]?r(\#*)".*?"\1|"(?:\\.|[^"\\])*"|'(?:\\.[^']*|[^'\\])'|(?P<code>\w+|::|\S)""", re.DOTALL
)
DEFINING = {"struct", "enum", "union", "trait", "type", "fn", "const", "static"}


@dataclass
class Module:
    file: Path
    paths: list[RustPath] = field(default_factory=list)
    imported: dict[str, RustPath] = field(default_factory=dict)
    globs: list[RustPath] = field(default_factory=list)
    defined: set[str] = field(default_factory=set)
    # The name of every function, and the type and name of each method that belongs to no trait.
    functions: list[str] = field(default_factory=list)
    methods: list[tuple[str, str]] = field(default_factory=list)
    called: set[str] = field(default_factory=set)


def tokens_of(file: Path) -> list[str]:
    """Without comments and literals."""
    return [match["code"] for match in TOKEN.finditer(file.read_text(encoding="utf-8")) if match["code"]]


def item_end(tokens: list[str], start: int) -> int:
    """The place after the `;` or `}` that ends what starts here."""
    depth = 0
    for place in range(start, len(tokens)):
        depth += (tokens[place] in "([{") - (tokens[place] in ")]}")
        if depth <= 0 and tokens[place] in ";}":
            return place + 1
    return len(tokens)


def use_tree(tokens: list[str]) -> Iterator[tuple[RustPath, str]]:
    """Each path in a `use`, with the name that it gets."""
    prefixes: list[RustPath] = [()]
    path: list[str] = []
    for token in [*tokens, ","]:
        if token == "{":
            prefixes.append((*prefixes[-1], *path))
            path = []
        elif token in ",}":
            if path:
                named = path[: path.index("as")] if "as" in path else path
                whole = prefixes[-1] if named == ["self"] else (*prefixes[-1], *named)
                yield whole, path[-1] if "as" in path else whole[-1]
            path = []
            if token == "}":
                prefixes.pop()
        elif token != "::":
            path.append(token)


def inherent_methods(tokens: list[str]) -> Iterator[tuple[str, str]]:
    """The type and name of each function in an `impl` block, unless it is a trait's."""
    depth = 0
    owner = ""
    for token in tokens[1 : tokens.index("{")]:
        depth += (token == "<") - (token == ">")
        if token == "for" and depth == 0:
            return
        if token == "where":
            break
        if depth == 0 and token.isidentifier():
            owner = token
    yield from ((owner, name) for before, name in zip(tokens, tokens[1:], strict=False) if before == "fn")


class Crate:
    def __init__(self, source: Path) -> None:
        self.modules: dict[RustPath, Module] = {}
        root = source / ("lib.rs" if (source / "lib.rs").exists() else "main.rs")
        self.read((), root, source, tokens_of(root))

    def read(self, name: RustPath, file: Path, folder: Path, tokens: list[str]) -> None:
        module = self.modules[name] = Module(file)
        place = depth = 0
        while place < len(tokens):
            token, following = tokens[place], "".join(tokens[place + 1 : place + 2])
            before = tokens[place - 1] if place else ";"
            if token == "#" and re.match(r"#\[cfg\((all\()?test[,)]", "".join(tokens[place : place + 9])):
                place = item_end(tokens, place)
            elif token == "mod":
                end = item_end(tokens, place)
                if tokens[place + 2] == "{":
                    self.read((*name, following), file, folder / following, tokens[place + 3 : end - 1])
                else:
                    child = folder / f"{following}.rs"
                    child = child if child.exists() else folder / following / "mod.rs"
                    self.read((*name, following), child, folder / following, tokens_of(child))
                place = end
            elif token == "use" and following != "<":
                end = tokens.index(";", place)
                for path, alias in use_tree(tokens[place + 1 : end]):
                    if alias == "*":
                        module.globs.append(path[:-1])
                    else:
                        module.imported[alias] = path
                    module.paths.append(path)
                place = end + 1
            else:
                depth += (token == "{") - (token == "}")
                # A struct one level down is in a macro such as `layout!`.
                if (depth == 0 and token in DEFINING) or (depth == 1 and token == "struct"):
                    module.defined.add(following)
                if depth == 0 and token == "impl" and before in ";}]":
                    module.methods += inherent_methods(tokens[place : item_end(tokens, place)])
                if token == "fn":
                    module.functions.append(following)
                if before in (".", "::") and following == "(":
                    module.called.add(token)
                if following == "::" and before != "::":
                    end = place
                    while tokens[end + 1 : end + 2] == ["::"] and tokens[end + 2].isidentifier():
                        end += 2
                    module.paths.append(tuple(tokens[place : end + 1 : 2]))
                place += 1

    def trail(self, start: RustPath, path: RustPath, seen: frozenset[object] = frozenset()) -> list[RustPath]:
        """The modules that hand a path on, and last the one that defines it. Empty if it is not this crate's."""
        if not path or path == ("*",):
            return [start]
        first, rest = path[0], path[1:]
        keywords = {"crate": (), "super": start[:-1], "self": start}
        if first in keywords:
            return self.trail(keywords[first], rest, seen)
        module = self.modules[start]
        # A function can share its name with a module.
        if (*start, first) in self.modules and (rest or first not in module.imported):
            return self.trail((*start, first), rest, seen)
        if first in module.defined:
            return [start]
        if (start, first) in seen:
            return []
        if first in module.imported:
            sources = [(*module.imported[first], *rest)]
        else:
            sources = [(*glob, *path) for glob in module.globs]
        for source in sources:
            if found := self.trail(start, source, seen | {(start, first)}):
                return [start, *found]
        return []

    def unit(self, name: RustPath, by_file: bool) -> str:
        while name and self.modules[name].file == self.modules[name[:-1]].file:
            name = name[:-1]
        return "::".join(name if by_file else name[:1]) or "crate"

    def added_methods(self, by_file: bool) -> dict[str, RustPath]:
        """Where each method is that is defined away from its type, and whose name nothing else has."""
        uses = Counter(function for module in self.modules.values() for function in module.functions)
        return {
            method: name
            for name, module in self.modules.items()
            for owner, method in module.methods
            if uses[method] == 1
            and self.unit(name, by_file) not in [self.unit(home, by_file) for home in self.trail(name, (owner,))[-1:]]
        }

    def graph(self, by_file: bool) -> Graph:
        graph: Graph = {}
        added = self.added_methods(by_file)
        for name, module in self.modules.items():
            reached = [added[method] for method in sorted(module.called) if method in added]
            for path in module.paths:
                trail = self.trail(name, path)
                # The root only gathers names. So does a folder's mod.rs, among files.
                reached += trail[-1:] if by_file else [*filter(None, trail), *trail[-1:]]
            unit = self.unit(name, by_file)
            for other in (self.unit(other, by_file) for other in reached):
                if other != unit:
                    graph.setdefault(unit, {}).setdefault(other, module.file)
        return graph


def faults(root: Path) -> Iterator[str]:
    for source, by_file in CRATES.items():
        if not (root / source).is_dir():
            continue
        graph = Crate(root / source).graph(by_file)
        for unit, allowed in TRUSTED.get(source, {}).items():
            for other, file in graph.get(unit, {}).items():
                if other not in allowed:
                    yield f"{file.relative_to(root)}: `{unit}` is trusted, and must not import `{other}`"
        try:
            graphlib.TopologicalSorter(graph).prepare()
        except graphlib.CycleError as error:
            cycle = error.args[1][::-1]
            steps = zip(cycle, cycle[1:], strict=False)
            yield f"{source}: a cycle of imports: " + "; ".join(
                f"`{unit}` imports `{other}` in {graph[unit][other].relative_to(root)}" for unit, other in steps
            )


if __name__ == "__main__":
    found = list(faults(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).resolve().parent.parent))
    sys.exit("\n".join(found) or None)
