"""Finding a definition in the catalog or on disk, and following `extends`."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from epitwin.base import limits
from epitwin.base.errors import ModelError, brief, hint, located
from epitwin.base.files import PathLike, decode, read_bytes
from epitwin.model.language.spec import Reader, Spec, merge, text

CATALOG = Path(__file__).parent.parent / "catalog"


def catalog() -> list[str]:
    """The names of the built-in models."""
    return sorted(path.stem for path in CATALOG.glob("*.toml"))


def locate(source: PathLike, folder: Path = Path()) -> Path:
    """The file of a catalog name, or of a path from `folder`."""
    if not isinstance(source, str) and not hasattr(source, "__fspath__"):
        raise ModelError(f"a model is a catalog name or a path, not '{brief(source)}'.")
    if source in catalog():
        return CATALOG / f"{source}.toml"
    path = folder / source
    if path.suffix or len(Path(source).parts) > 1 or (len(path.name) < 250 and path.is_file()):
        return path
    raise ModelError(f"unknown model '{brief(source)}'. {hint(source, catalog())}")


def display_name(path: Path) -> str:
    return path.stem if path.parent == CATALOG else path.name


def read_spec(path: Path, chain: tuple[Path, ...] = ()) -> Spec:
    sbml = path.suffix.lower() in (".xml", ".sbml")
    data = read_bytes(path, limits.SBML_FILE_BYTES if sbml else limits.MODEL_FILE_BYTES)
    with located(display_name(path)):
        if path.resolve() in chain:
            raise ModelError("it extends itself, directly or through other files. Cut the loop.")
        if len(chain) > limits.EXTENDS_CHAIN:
            raise ModelError(f"`extends` goes over {limits.EXTENDS_CHAIN} files deep. Merge some.")
        if sbml:
            from epitwin.model.sbml.reading import read_sbml

            raw = read_sbml(decode(data))
        else:
            raw = _parse_toml(decode(data))
        return resolve(raw, path.parent, (*chain, path.resolve()))


def _parse_toml(source: str) -> dict[str, Any]:
    try:
        return tomllib.loads(source)
    except RecursionError:
        raise ModelError("its brackets are nested too deeply for a model file.") from None
    except ValueError as error:
        raise ModelError(
            f"it is not valid TOML: {error}. Expressions, and names with letters outside "
            'A to Z, go in straight quotes, as in "β" = "1 / 3".'
        ) from None


def resolve(raw: Mapping[str, Any], folder: Path, chain: tuple[Path, ...] = ()) -> Spec:
    """Raw keys in normal form, laid over the model that they extend."""
    base: Spec = {}
    if "extends" in raw:
        with located("extends"):
            base = read_spec(locate(text(raw["extends"], "it"), folder), chain)
    own = {key: value for key, value in raw.items() if key != "extends"}
    return merge(base, Reader(folder, base).spec(own))
