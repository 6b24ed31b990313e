"""Takes a command's defaults from a TOML file, so that flags and the environment win over it."""

import tomllib
from pathlib import Path

import typer

from jrcasd.formats.text.decoding import read_text
from jrcasd.formats.text.files import read_bytes
from jrcasd.formats.text.wording import shown, suggestion
from jrcasd.model.errors import refusal

_NOT_SETTINGS = {"config", "check", "help"}
_PATHS = ("_dir", "scenario", "_ca", "_cert", "_key", "_crl")


def read_config(context: typer.Context, path: Path | None) -> Path | None:
    """The callback of an eager option. A relative path in the file starts at its directory."""
    if path is None:
        return None

    try:
        is_blank = path.is_file() and not read_bytes(path).strip()  # `read_text` refuses those
        settings = {} if is_blank else tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise refusal("--config", f"{path} is not TOML: {error}") from None
    known = {each.name for each in context.command.params if each.name} - _NOT_SETTINGS
    defaults: dict[str, str] = {}
    for key, value in settings.items():
        name, where = key.replace("-", "_"), f"{path}: {shown(key)}"
        if name not in known:
            raise refusal(where, "is no setting" + suggestion(name, sorted(known)))
        if name in defaults:
            raise refusal(where, "is set twice")
        if name == "etcd" and isinstance(value, list):
            value = ",".join(map(str, value))
        is_path = name.endswith(_PATHS)
        if not isinstance(value, str if is_path else str | int | float):
            raise refusal(where, f"cannot be {shown(value)}")
        defaults[name] = str(path.parent / str(value) if is_path else value)
    context.default_map = defaults
    return path
