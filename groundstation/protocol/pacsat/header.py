"""The header at the start of every PACSAT file."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import IntEnum

from groundstation.base.text import printable

MAX_FILE_BYTES = 1 << 24
"""The largest file that can be broadcast, as an offset has three bytes."""
MAX_HEADER_BYTES = 4096
TEXT_FILE, DESCRIBED_FILE = 0, 255
_MAGIC, _END = b"\xaa\x55", b"\0\0\0"


class Item(IntEnum):
    """The items of a header that we read or write. Any others are kept as they are."""

    NUMBER, NAME, EXTENSION, SIZE, CREATED, MODIFIED, UPSET, TYPE, BODY_SUM, HEADER_SUM, BODY_OFFSET = range(1, 12)
    SOURCE, UPLOADER, UPLOAD_TIME, DOWNLOADS, DESTINATION, DOWNLOADER, DOWNLOAD_TIME, EXPIRY, PRIORITY = range(16, 25)
    COMPRESSION, TITLE, DESCRIPTION, USER_FILE_NAME = 0x19, 0x22, 0x24, 0x26


@dataclass(frozen=True)
class FileHeader:
    """A header's items, in their order. Real headers break the rules of order, so those are not enforced."""

    items: tuple[tuple[int, bytes], ...]

    def number(self, item: Item) -> int:
        """Return an item as a number, or 0 if it is missing."""
        return int.from_bytes(next(self._every(item), b"")[:4], "little")

    def text(self, item: Item) -> str:
        """Return an item as text that is safe to show. Repeated items, such as destinations, are joined by spaces."""
        texts = (each.partition(b"\0")[0].decode(errors="replace").strip() for each in self._every(item))
        return printable(" ".join(texts))[:255]

    @property
    def file_name(self) -> str:
        own = ".".join(filter(None, (self.text(Item.NAME), self.text(Item.EXTENSION))))
        return self.text(Item.USER_FILE_NAME) or own

    def is_for(self, callsign: str) -> bool:
        """Return whether the file is addressed to this callsign. SSIDs are ignored, as mail is to a person."""
        calls = self.text(Item.DESTINATION).upper().replace(",", " ").replace(";", " ").split()
        return callsign.partition("-")[0] in (each.partition("@")[0].partition("-")[0] for each in calls)

    def is_same_upload(self, other: "FileHeader") -> bool:
        """Return whether two headers describe the same upload, judging by the items that a server leaves alone."""
        items = (Item.SIZE, Item.BODY_SUM, Item.CREATED, Item.SOURCE, Item.DESTINATION, Item.TITLE)
        return all(list(self._every(each)) == list(other._every(each)) for each in items)

    def changed(self, values: dict[Item, int | bytes]) -> "FileHeader":
        """Return a copy with these items replaced, each at its present size, and the header's checksum updated."""

        def replaced(item: int, old: bytes) -> bytes:
            new: int | bytes = values.get(item, old)  # type: ignore[call-overload]
            if isinstance(new, int):  # Another station's header may have too little room for it.
                return (new % (1 << 8 * len(old))).to_bytes(len(old), "little")
            return bytes(new).ljust(len(old))[: len(old)]

        header = FileHeader(tuple((item, replaced(item, old)) for item, old in self.items))
        return header if Item.HEADER_SUM in values else header.changed({Item.HEADER_SUM: header._sum()})

    def to_bytes(self) -> bytes:
        return _MAGIC + b"".join(item.to_bytes(2, "little") + bytes([len(v)]) + v for item, v in self.items) + _END

    @property
    def is_valid(self) -> bool:
        """Whether the header's sizes and checksum are valid."""
        size = len(self.to_bytes())
        is_in_bounds = self.number(Item.BODY_OFFSET) == size <= self.number(Item.SIZE) <= MAX_FILE_BYTES
        return is_in_bounds and self.number(Item.HEADER_SUM) == self._sum()

    def _sum(self) -> int:
        return sum(self.changed({Item.HEADER_SUM: 0}).to_bytes()) & 0xFFFF

    def _every(self, wanted: Item) -> Iterator[bytes]:
        return (value for item, value in self.items if item == wanted)


def parse_header(data: bytes) -> FileHeader | None:
    """Parse the header at the start of a file, or return None if no whole one is there. `is_valid` checks it."""
    items, at = list[tuple[int, bytes]](), len(_MAGIC)
    while data.startswith(_MAGIC) and at + 3 <= min(len(data), MAX_HEADER_BYTES):
        if data[at : at + 3] == _END:
            return FileHeader(tuple(items))
        items.append((int.from_bytes(data[at : at + 2], "little"), data[at + 3 : at + 3 + data[at + 2]]))
        at += 3 + data[at + 2]
    return None


def message_header(
    source: str, destinations: Iterable[str], title: str, file_name: str, created: int, body_bytes: int, body_sum: int
) -> FileHeader:
    """Build the header for an upload: a file of any kind if it has a file name, and otherwise a text."""
    four, two, one, call = bytes(4), bytes(2), bytes(1), b" " * 6
    items = [*zip(range(1, 12), (four, b" " * 8, b" " * 3, four, four, four, one, one, two, two, two), strict=True)]
    items += [(Item.SOURCE, source.encode()), (Item.UPLOADER, call), (Item.UPLOAD_TIME, four), (Item.DOWNLOADS, one)]
    for each in destinations:
        items += [(Item.DESTINATION, each.encode()), (Item.DOWNLOADER, call), (Item.DOWNLOAD_TIME, four)]
    items += [(Item.EXPIRY, four), (Item.PRIORITY, one)]
    texts = {Item.TITLE: title, Item.DESCRIPTION: "file" if file_name else "", Item.USER_FILE_NAME: file_name}
    header = FileHeader((*items, *((item, text.encode()) for item, text in texts.items() if text)))
    size = len(header.to_bytes())
    sizes: dict[Item, int | bytes] = {
        Item.SIZE: size + body_bytes,
        Item.BODY_OFFSET: size,
        Item.BODY_SUM: body_sum & 0xFFFF,
    }
    kind = DESCRIBED_FILE if file_name else TEXT_FILE
    return header.changed(sizes | {Item.CREATED: created, Item.MODIFIED: created, Item.TYPE: kind})


def is_whole_file(chunks: Iterable[bytes], header: FileHeader) -> bool:
    """Return whether these bytes are exactly the file that this header describes."""
    size = total = 0
    for chunk in chunks:
        size, total = size + len(chunk), total + sum(chunk)
    body_sum = total - sum(header.to_bytes()) & 0xFFFF
    return header.is_valid and (size, body_sum) == (header.number(Item.SIZE), header.number(Item.BODY_SUM))
