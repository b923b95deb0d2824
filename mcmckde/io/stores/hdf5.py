"""Opening an HDF5 file that may be damaged, point at other files, or declare too large a size."""

import io
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mcmckde.core.errors import InputError
from mcmckde.io.limits import check_compression, check_shape
from mcmckde.io.stores.lazy import as_input_error

SIGNATURE = b"\x89HDF\r\n\x1a\n"

_HEAP = b"GCOL\x01\0\0\0"
# A heap's object begins with its index and, six bytes on, its size. Index 0 is the free space.
_OBJECT = struct.Struct("<H6xQ")


@contextmanager
def open_hdf5(path: Path, kind: str) -> Iterator[Any]:
    """An `h5py.File` all of whose data is its own. Errors within become `InputError`."""
    import h5py

    with as_input_error(path, kind), _HeapChecking(path) as stream, h5py.File(stream, "r") as file:
        links: dict[str, Any] = {}
        file.visititems_links(links.__setitem__)
        for name, link in links.items():
            item = file[name] if isinstance(link, h5py.HardLink) else None
            is_data = isinstance(item, h5py.Dataset)
            if item is None or (is_data and (item.external or item.is_virtual)):
                raise InputError(f"{path}: {name} is a link to data elsewhere. Save the data.")
        yield file


def check_contents(path: Path, file: Any) -> None:
    """Check the sizes, and read all that lies in heaps, before a library opens the file by name."""
    import h5py

    items = {"/": file}
    file.visititems(items.__setitem__)
    for name, item in items.items():
        dict(item.attrs)
        if isinstance(item, h5py.Dataset):
            check_shape(f"{path}: {name}", item.shape or ())
            check_compression(f"{path}: {name}", item.nbytes, path.stat().st_size)
            if item.dtype.hasobject:
                item[()]


class _HeapChecking(io.FileIO):
    """The HDF5 library loops for ever on a global heap with an object of no length."""

    def readinto(self, buffer: Any) -> int:
        start, count = self.tell(), 0
        view = memoryview(buffer).cast("B")
        while count < len(view) and (more := super().readinto(view[count:])):
            count += more
        if view[: len(_HEAP)] == _HEAP:
            self._check_heap(start)
            self.seek(start + count)
        return count

    def _check_heap(self, start: int) -> None:
        at, end = start + _OBJECT.size, start + self._object(start)[1]
        while at + _OBJECT.size <= end:
            index, size = self._object(at)
            length = _OBJECT.size + -(-size // 8) * 8 if index else size
            if not 0 < length <= end - at:
                raise OSError(f"the heap at byte {start} is broken")
            at += length

    def _object(self, at: int) -> tuple[int, ...]:
        self.seek(at)
        return _OBJECT.unpack(self.read(_OBJECT.size))
