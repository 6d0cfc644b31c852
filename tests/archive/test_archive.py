import math
import sqlite3
from contextlib import closing

import pytest

from groundstation.archive.archive import Archive
from groundstation.archive.database import ArchiveError
from groundstation.ingest.importing import batches_to_import, import_batch
from groundstation.messages.published import Message
from groundstation.protocol.frame_files import FiledFrame
from tests.support.data import add_frame


@pytest.fixture
def archive(tmp_path):
    with closing(Archive(tmp_path)) as opened:
        yield opened


def test_importing_twice_adds_nothing_but_a_repeated_beacon_is_kept(archive):
    add_frame(archive, 500.4, b"heard here")
    frames = [FiledFrame(b"beacon", None)] * 2 + [FiledFrame(b"beacon", 100.0), FiledFrame(b"heard here", 500.0)]
    assert import_batch(archive, [], *batches_to_import(frames), 1000)["added"] == 3
    assert import_batch(archive, [], *batches_to_import(frames), 2000)["added"] == 0
    assert len(list(archive.frames.between(0, math.inf))) == 4


def test_a_frame_that_repeats_within_a_second_is_imported_each_time_it_was_heard(archive):
    frames = [FiledFrame(b"OK", time) for time in (13.513, 14.472, 15.494)]
    assert import_batch(archive, [], *batches_to_import(frames[:1]), 1000)["added"] == 1
    assert import_batch(archive, [], *batches_to_import(frames), 1000)["added"] == 2
    assert import_batch(archive, [], *batches_to_import(frames), 1000)["added"] == 0
    assert [each.time for each in archive.frames.between(0, 1e12)] == [each.time for each in frames]


def test_nothing_is_announced_of_a_transaction_that_fails(archive):
    told = []
    with pytest.raises(ArchiveError), archive.transaction():
        archive.outbox.add(Message("t", "{}"))
        archive.once_stored(lambda: told.append("lost"))
        archive.run("INSERT INTO nowhere VALUES (1)")
    with archive.transaction():
        archive.once_stored(lambda: told.append("stored"))
        assert told == []
    assert (told, archive.outbox.count()) == (["stored"], 0)


def test_a_backup_taken_in_mid_write_is_whole(archive, tmp_path):
    add_frame(archive, 1, b"before")
    (tmp_path / "copy").mkdir()
    with archive.transaction(), closing(Archive(tmp_path)) as reader:
        add_frame(archive, 2, b"not yet committed")
        reader.backup(tmp_path / "copy/archive.sqlite")
    with closing(Archive(tmp_path / "copy", create=False)) as copy:
        assert ([frame.data for frame in copy.frames.between(0, 9)], copy.problems()) == ([b"before"], [])


@pytest.mark.parametrize(
    ("pragma", "message"), [("user_version = 99", "newer than"), ("application_id = 1", "other program")]
)
def test_a_newer_or_foreign_database_is_refused_untouched(archive, tmp_path, pragma, message):
    with closing(sqlite3.connect(archive.path)) as other:
        other.execute(f"PRAGMA {pragma}")
    with pytest.raises(ArchiveError, match=message):
        Archive(tmp_path)
