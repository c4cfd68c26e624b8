"""Finding a model in the catalog or on disk, and following `extends`."""

import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path

from epitwin.base import limits
from epitwin.base.errors import ModelError, brief, hint, located
from epitwin.base.files import PathLike, decode, read_bytes
from epitwin.model.language.checks import list_of, text
from epitwin.model.language.merging import merge
from epitwin.model.language.reading import read_keys
from epitwin.model.language.spec import ModelSpec

CATALOG = Path(__file__).parent.parent / "catalog"
_LONG_FILE_NAME = 250  # asking a file system about a name much longer than this raises an error


def catalog() -> list[str]:
    """List the built-in models.

    Returns
    -------
    list of str
        Their names, in alphabetical order. `load` takes any of them, and so does `extends` in a
        model file.

    Examples
    --------
    >>> import epitwin as et
    >>> [name for name in et.catalog() if name.startswith("seir")]
    ['seir', 'seir-demography', 'seirs']
    """
    return sorted(path.stem for path in CATALOG.glob("*.toml"))


def locate(source: PathLike, folder: Path = Path()) -> Path:
    """The file of a catalog name, or of a path from `folder`."""
    if not isinstance(source, str) and not hasattr(source, "__fspath__"):
        raise ModelError(f"a model is a catalog name or a path, not '{brief(source)}'.")
    if source in catalog():
        return CATALOG / f"{source}.toml"
    path = folder / source
    if path.suffix or len(Path(source).parts) > 1:
        return path  # it is meant as a path, whether or not the file exists
    if len(path.name) < _LONG_FILE_NAME and path.is_file():
        return path
    raise ModelError(f"unknown model '{brief(source)}'. {hint(source, catalog())}")


def display_name(path: Path) -> str:
    """What messages and results call the model in this file."""
    return path.stem if path.parent == CATALOG else path.name


def is_sbml(path: Path) -> bool:
    return path.suffix.lower() in (".xml", ".sbml")


def spec_from_file(
    path: Path, chain: tuple[Path, ...] = (), population: Sequence[str] | None = None
) -> ModelSpec:
    """The model in a TOML or SBML file. `chain` holds the files whose `extends` led here.

    `population` is the one that will be laid over it, so that an SBML file's need not be guessed.
    """
    data = read_bytes(path, limits.SBML_FILE_BYTES if is_sbml(path) else limits.MODEL_FILE_BYTES)
    with located(display_name(path)):
        if path.resolve() in chain:
            raise ModelError("it extends itself, directly or through other files. Cut the loop.")
        if len(chain) > limits.EXTENDS_CHAIN:
            raise ModelError(f"`extends` goes over {limits.EXTENDS_CHAIN} files deep. Merge some.")
        if is_sbml(path):
            from epitwin.model.sbml.reading import read_sbml

            raw: Mapping[str, object] = read_sbml(decode(data), display_name(path), population)
        else:
            raw = _parse_toml(decode(data))
        return spec_from_keys(raw, path.parent, (*chain, path.resolve()), population)


def spec_from_keys(
    raw: Mapping[str, object],
    folder: Path,
    chain: tuple[Path, ...] = (),
    population: Sequence[str] | None = None,
) -> ModelSpec:
    """Raw keys, checked and laid over the model that they extend. Paths start from `folder`."""
    base = ModelSpec()
    if "extends" in raw:
        if population is None:
            population = population_in(raw)
        with located("extends"):
            path = locate(text(raw["extends"], "it"), folder)
            base = spec_from_file(path, chain, population)
    own_keys = {key: value for key, value in raw.items() if key != "extends"}
    return extended(base, own_keys, folder)


def population_in(raw: Mapping[str, object]) -> Sequence[str] | None:
    return list_of(text)(raw["population"], "population") if "population" in raw else None


def extended(base: ModelSpec, raw: Mapping[str, object], folder: Path) -> ModelSpec:
    """`base` with raw keys checked and laid over it."""
    return merge(base, read_keys(raw, base, folder))


def _parse_toml(source: str) -> dict[str, object]:
    try:
        return tomllib.loads(source)
    except RecursionError:
        raise ModelError("its brackets are nested too deeply for a model file.") from None
    except ValueError as error:
        raise ModelError(
            f"it is not valid TOML: {error}. Expressions, and names with letters outside "
            'A to Z, go in straight quotes, as in "β" = "1 / 3".'
        ) from None
