"""The worked examples and cluster profiles that come with fitsweep."""

import shutil
from pathlib import Path

from fitsweep.errors import InputError, listing, suggest


def shipped_folder(in_wheel: str, in_checkout: str) -> Path:
    package = Path(__file__).parent.parent
    return package / in_wheel if (package / in_wheel).is_dir() else package.parent.parent / in_checkout


def shipped_profiles() -> dict[str, Path]:
    return {file.stem: file for file in sorted(shipped_folder("cluster_profiles", "cluster").glob("*.yaml"))}


def list_examples() -> dict[str, str]:
    """Each name, with the comment that its config opens with."""
    configs = sorted(shipped_folder("examples", "configs").glob("*/sweep.yaml"))
    return {file.parent.name: file.read_text("utf-8").partition("\n")[0].lstrip("# ") for file in configs}


def copy_example(name: str, folder: Path) -> Path:
    if name not in (known := list_examples()):
        raise InputError(f"there is no example {name!r}. {suggest(name, [*known, *shipped_profiles()], 'examples')}")
    _copy([file for file in sorted((shipped_folder("examples", "configs") / name).iterdir()) if file.is_file()], folder)
    return folder / "sweep.yaml"


def copy_profile(name: str, folder: Path) -> Path:
    _copy([file := shipped_profiles()[name]], folder)
    return folder / file.name


def _copy(files: list[Path], folder: Path) -> None:
    if taken := [file.name for file in files if (folder / file.name).exists()]:
        raise InputError(f"this already holds {listing(taken)}. Give another folder.", place=str(folder))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for file in files:
            shutil.copyfile(file, folder / file.name)
    except OSError as error:
        raise InputError(f"cannot write here: {error.strerror}. Give another folder.", place=str(folder)) from None
