"""A view of a Zarr store without its pickled arrays. Importing this module imports Zarr."""

import json
import zipfile
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any, Self

from zarr.storage import LocalStore, WrapperStore, ZipStore

from mcmckde.io.limits import MAX_COMPANION_SIZE, check_limit

_METADATA = (".zarray", "zarr.json")


class FilteredStore(WrapperStore[Any]):
    """Neither lists nor returns anything at or below the paths in `hidden`."""

    def __init__(self, store: Any, hidden: set[str]) -> None:
        super().__init__(store)
        self.hidden = hidden

    def _with_store(self, store: Any) -> Self:
        return type(self)(store, self.hidden)

    async def get(self, key: str, *args: Any, **kwargs: Any) -> Any:
        if self._is_hidden(key):
            return None
        found = await self._store.get(key, *args, **kwargs)
        # The store may have changed since it was searched.
        if found is not None and key.endswith(_METADATA) and _is_pickled(found.to_bytes()):
            return None
        return found

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        async for name in self._store.list_dir(prefix):
            if not self._is_hidden(f"{prefix.rstrip('/')}/{name}"):
                yield name

    def _is_hidden(self, key: str) -> bool:
        parts = key.strip("/").split("/")
        return any("/".join(parts[: k + 1]) in self.hidden for k in range(len(parts)))


def open_filtered(path: Path) -> tuple[FilteredStore, int]:
    """The store in a folder or a zip file, and its size on disk."""
    if path.is_dir():
        files = (file for file in path.rglob("*") if file.is_file())
        sizes = {file.relative_to(path).as_posix(): file.stat().st_size for file in files}
        hidden = _pickled_arrays(path, sizes)
        return FilteredStore(LocalStore(path.resolve(), read_only=True), hidden), sum(
            sizes.values()
        )
    with zipfile.ZipFile(path) as archive:
        sizes = {member.filename: member.file_size for member in archive.infolist()}
        hidden = _pickled_arrays(zipfile.Path(archive), sizes)
    return FilteredStore(ZipStore(path.resolve(), mode="r"), hidden), path.stat().st_size


def _pickled_arrays(root: Path | zipfile.Path, sizes: dict[str, int]) -> set[str]:
    found = set()
    for key, size in sizes.items():
        if key.endswith(_METADATA):
            check_limit(root / key, size, MAX_COMPANION_SIZE, "characters")
            if _is_pickled((root / key).read_bytes()):
                found.add(key.rpartition("/")[0])
    return found


def _is_pickled(metadata: bytes) -> bool:
    about = json.loads(metadata)
    return "pickle" in repr([about.get(key) for key in ("filters", "compressor", "codecs")]).lower()
