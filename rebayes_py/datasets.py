"""Example data sets: some ship with the package, others are downloaded on request."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from .base.errors import InputError
from .base.files import as_path
from .tables.reading import read_table

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["load", "names"]

_REBAYES = "https://raw.githubusercontent.com/cran/REBayes/93bc5fe54e6fd7bdc5d480aba8d171210d0e0f93"
_NPMLREG = "https://raw.githubusercontent.com/cran/npmlreg/e8d3b0bf031b81f672b894c43c16f866d55d1104"

# These belong to the R packages that publish them, so they are fetched and never shipped.
_EXTERNAL = {
    "bball": (
        f"{_REBAYES}/data/bball.rda",
        "0e577111c57845ab8223a9130ede34fffb8549470cafef5831644021169c8434",
    ),
    "fabric": (
        f"{_NPMLREG}/data/fabric.rda",
        "538617e4e44740b66108415a4aa9c72728893c33d591114f495bc47632e0b9a4",
    ),
    "flies": (
        f"{_REBAYES}/data/flies.rda",
        "943cdf3d8aed06611a06475b2a04a77498d69725d7763bbd013d60db5f7e372f",
    ),
    "missouri": (
        f"{_NPMLREG}/data/missouri.rda",
        "d3e584b12163857a89e944dbfe7c36f3ebf8958d9a93e206fe7cf3ae10fca8f3",
    ),
    "norberg": (
        f"{_REBAYES}/data/Norberg.rda",
        "90c8fd48d7b5a1c1b72d6d87b65bf41d78c63772377b701042e7dd0c693286e1",
    ),
    "tacks": (
        f"{_REBAYES}/data/tacks.rda",
        "e693ba925eabbab3aa5156478f29853db5cf4efbf098267373eb8af0008cfe56",
    ),
    "tannenbaum": (
        f"{_REBAYES}/data/tannenbaum.rda",
        "21a04d907264e8274ba117b074a01c727052f4a09b640b5fb46e4a5ca3aa6949",
    ),
    "velo": (
        f"{_REBAYES}/data/velo.rda",
        "5a29a94bb9806fe6b54169e20a4af61d4cc2094e88942a7d6e72cd932d9da3c5",
    ),
}


def _bundled() -> dict[str, Path]:
    # A wheel carries data/ inside the package; a checkout has it beside the package.
    package = Path(__file__).parent
    folder = package / "data" if (package / "data").is_dir() else package.parent / "data"
    return {path.stem: path for path in folder.glob("*.csv")}


def names() -> list[str]:
    """Return the names that `load` accepts.

    Returns
    -------
    list of str
    """
    return sorted([*_bundled(), *_EXTERNAL])


def load(name: str) -> "pd.DataFrame":
    """Return a data set as a DataFrame. A bare vector becomes the column ``x``.

    A set that doesn't ship with the package is looked for in the folder named by the environment
    variable ``REBAYES_DATA``, then in the user's cache, and is then downloaded to that cache. Its
    SHA-256 is checked wherever it is found.

    Parameters
    ----------
    name : str
        One of `names`.

    Returns
    -------
    DataFrame

    Raises
    ------
    InputError
        If there is no such set.
    OSError
        If the set can't be downloaded, or isn't the expected file.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> rb.datasets.load("galaxies").shape
    (82, 1)
    """
    import pandas as pd

    key = str(name).lower()
    if key in _bundled():
        return pd.read_csv(_bundled()[key])
    if key not in _EXTERNAL:
        raise InputError(f"there is no data set {name!r}; choose from {', '.join(names())}")
    table = read_table(_fetch(*_EXTERNAL[key]))
    return pd.DataFrame({label: column.to_numpy() for label, column in table.items()})


def _fetch(url: str, sha256: str) -> Path:
    import pooch

    file = url.rpartition("/")[2]
    if (folder := os.environ.get("REBAYES_DATA")) and (local := as_path(folder) / file).is_file():
        if pooch.file_hash(str(local)) != sha256:
            raise OSError(f"{local} is damaged or another version; replace it with {url}")
        return local
    remedy = f"Get it from {url}, and set the environment variable REBAYES_DATA to its folder"
    try:
        return Path(pooch.retrieve(url, sha256, fname=file, path=pooch.os_cache("rebayes-py")))
    except ValueError as error:
        raise OSError(f"the download of {file} has the wrong SHA-256. {remedy}") from error
    except OSError as error:
        reason = type(error).__name__
        raise OSError(
            f"{file} can't be downloaded ({reason}); are you offline? {remedy}"
        ) from error
