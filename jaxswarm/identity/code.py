"""The code of Python functions: whose it is, what it reads, and its digest."""

import dis
import functools
import os
import sys
import types
from collections.abc import Iterator
from pathlib import Path

from jaxswarm.base.digests import digest
from jaxswarm.base.files import is_library

USUAL_PACKAGES = frozenset(["jaxswarm", "jax", "jaxlib", "numpy", "builtins", "functools"])
NAMING = ("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_ATTR", "LOAD_METHOD", "LOAD_CONST")
KEEPING = ("STORE", "RETURN", "YIELD", "JUMP", "FOR_ITER")
EXITS = frozenset(["KeyboardInterrupt", "SystemExit", "exit", "_exit", "kill"])


def is_local(module: object) -> bool:
    """Whether a module is the user's own file, rather than installed or ours."""
    if not isinstance(module, types.ModuleType):
        return False
    file = vars(module).get("__file__")
    if not file or not file.endswith(".py") or module.__name__ not in sys.modules:
        return False
    return not is_library(file) and module.__name__.partition(".")[0] != "jaxswarm"


def package_of(value: object) -> str:
    """That of a function or a class, or else of the value's class."""
    return _module_of(value).partition(".")[0]


def is_users(value: object) -> bool:
    """Whether a function, a class or a value's class is from the user's own files."""
    if isinstance(value, types.FunctionType):
        return not is_library(value.__code__.co_filename) and package_of(value) != "jaxswarm"
    name = _module_of(value)
    return name == "__main__" or name not in sys.modules or is_local(sys.modules[name])


def _module_of(value: object) -> str:
    return str((value if isinstance(value, type | types.FunctionType) else type(value)).__module__)


def installed_digest(value: object) -> str | None:
    """Of the file of an installed module, function or class. The usual libraries have none."""
    name = value.__name__ if isinstance(value, types.ModuleType) else _module_of(value)
    file = getattr(sys.modules.get(name), "__file__", None)
    if not file or name.partition(".")[0] in USUAL_PACKAGES | sys.stdlib_module_names:
        return None
    return digest(Path(file).read_bytes()) if is_library(file) and file.endswith(".py") else None


def variables_of_environment(code: types.CodeType) -> dict[str, str | None]:
    """Those that it may read."""
    codes = list(nested(code))
    if not any({"environ", "getenv"} & set(inner.co_names) for inner in codes):
        return {}
    texts = (text for inner in codes for text in inner.co_consts if isinstance(text, str))
    return {text: os.environ.get(text) for text in texts if text.isidentifier()}


def names_by_use(code: types.CodeType, survives_errors: bool) -> Iterator[tuple[str, bool]]:
    """Each name that it reads, and whether the program stops before that is stored or returned."""
    listing = list(dis.get_instructions(code))
    for at, load in enumerate(listing):
        if load.opname.startswith(NAMING) and isinstance(load.argval, str):
            yield load.argval, _stops(listing[at:], survives_errors)


def _stops(following: list[dis.Instruction], survives_errors: bool) -> bool:
    is_tested = False
    for instruction in following:
        name = instruction.opname
        if name == "RAISE_VARARGS":
            return not survives_errors
        if name.startswith(NAMING) and str(instruction.argval) in EXITS:
            return True
        is_tested |= name.startswith("POP_JUMP")
        if name.startswith(KEEPING) or (name == "POP_TOP" and not is_tested):
            break
    return False


def nested(code: types.CodeType) -> Iterator[types.CodeType]:
    """The code, and that of all functions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from nested(constant)


def enclosed_by(function: types.FunctionType) -> dict[str, object]:
    """Its defaults, and the variables that it closes over."""
    read: dict[str, object] = {"defaults": function.__defaults__, **(function.__kwdefaults__ or {})}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        read[name] = None if cell == types.CellType() else cell.cell_contents
    return read


def globals_of(function: types.FunctionType, enclosed: dict[str, object]) -> dict[str, object]:
    """The globals and imports that it names, and what it names in the user's own modules."""
    codes = list(nested(function.__code__))
    instructions = [instruction for code in codes for instruction in dis.get_instructions(code)]
    read: dict[str, object] = {}
    for opname, known in ("LOAD_GLOBAL", function.__globals__), ("IMPORT_NAME", sys.modules):
        names = (i.argval for i in instructions if i.opname == opname)
        read |= {name: known[name] for name in names if name in known}
    members = dict.fromkeys(name for code in codes for name in code.co_names)
    modules = [(name, value) for name, value in (enclosed | read).items() if is_local(value)]
    for name, module in modules:  # which grows, by the submodules that the function names
        found = {f"{name}.{m}": vars(module)[m] for m in members if m in vars(module)}
        seen = {id(value) for _, value in modules}
        modules += [
            (n, value) for n, value in found.items() if is_local(value) and id(value) not in seen
        ]
        read |= found
    return read


@functools.lru_cache(maxsize=4096)
def code_digest(code: types.CodeType) -> str:
    """Of its instructions, so that comments, layout and the docstring do not count."""
    described = []
    for inner in nested(code):
        listing = list(dis.get_instructions(inner))
        places = {}  # by offset, as layout can add instructions that do nothing
        kept: list[dis.Instruction] = []
        for instruction in listing:
            places[instruction.offset] = len(kept)
            if instruction.opname not in ("NOP", "EXTENDED_ARG"):
                kept.append(instruction)
        for instruction in kept:
            is_jump = instruction.opcode in dis.hasjrel
            argument = places[instruction.argval] if is_jump else operand(instruction.argval)
            described.append([instruction.opname, argument])
    return digest(described)


def operand(value: object) -> str:
    if isinstance(value, types.CodeType):
        return ""
    return repr(sorted(map(repr, value)) if isinstance(value, frozenset) else value)
