"""Decoders for a bag's message types."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

from rosbags.typesys import (
    Stores,
    TypesysError,
    get_types_from_idl,
    get_types_from_msg,
    get_typestore,
)

from great_ros.errors import FileError
from great_ros.offline.sources.salvage import TopicType
from great_ros.offline.sources.stream import ReadOptions
from great_ros.offline.text import read_text

Decoder = Callable[[bytes], Any]


def decoder(kind: TopicType, options: ReadOptions) -> Decoder:
    """Take each definition from the bag, else from the user's folders, else from standard ROS."""
    if kind.foreign_encoding:
        raise FileError(
            f"{kind.topic} is encoded as {kind.foreign_encoding}, and only ROS messages are read; "
            "export it as CSV"
        )
    try:
        embedded = _parse(kind.definition, kind.name) if kind.definition.strip() else {}
        types: dict[str, Any] = {}
        needed = [kind.name]
        while needed:
            if (name := needed.pop()) not in types:
                types[name] = (
                    embedded.get(name) or _from_folders(name, options) or _standard(name, kind)
                )
                needed += _names_in(types[name][1])
        store = get_typestore(Stores.EMPTY)
        store.register(types)
    except TypesysError as error:
        raise FileError(
            f"the definition of {kind.name} cannot be parsed: {str(error)[:200]}"
        ) from error
    return partial(
        store.deserialize_ros1 if kind.ros1 else store.deserialize_cdr, typename=kind.name
    )


def _parse(definition: str, name: str) -> dict[str, Any]:
    if not re.search(r"^\s*module \w+\s*\{", definition, re.MULTILINE):
        return dict(get_types_from_msg(definition, name))
    parts = re.split(r"^=+\nIDL: .*\n", definition, flags=re.MULTILINE)
    return {
        key: value
        for part in parts
        if part.strip()
        for key, value in get_types_from_idl(part).items()
    }


def _from_folders(name: str, options: ReadOptions) -> Any:
    package, short = name.split("/")[0], name.split("/")[-1]
    for folder in options.message_folders:
        if not folder.is_dir():
            raise FileError(f"{folder} is not a folder")
        files = sorted(file for file in folder.resolve().rglob("*.msg") if file.stem == short)
        # A loose file may stand for any package but a standard one.
        loose = name not in get_typestore(Stores.LATEST).fielddefs
        if files := [file for file in files if package in file.parts] or (files if loose else []):
            return get_types_from_msg(read_text(files[0], options.warn), name)[name]
    return None


def _standard(name: str, kind: TopicType) -> Any:
    # Later releases embed their definitions, so a bag without any is Humble's or older.
    for release in (Stores.ROS1_NOETIC,) if kind.ros1 else (Stores.ROS2_HUMBLE, Stores.LATEST):
        if found := get_typestore(release).fielddefs.get(name):
            return found
    raise FileError(
        f"{kind.topic} needs {name}, which the bag does not define; give --msg-dir a folder with "
        "its .msg file"
    )


def _names_in(description: Any) -> list[str]:
    """The type names in rosbags' nested description of fields."""
    if isinstance(description, str):
        return [description] if "/" in description else []
    if isinstance(description, list | tuple):
        return [name for part in description for name in _names_in(part)]
    return []
