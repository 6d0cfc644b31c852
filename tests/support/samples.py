"""Samples put straight into an archive."""

from groundstation.archive.samples import FiledSample, Sample


def add_sample(archive, satellite, time, values, record=None, packet="p"):
    with archive.transaction():
        number, is_stored = archive.samples.next_id(), record is not None
        sample = Sample(number, satellite, time, packet, record, values, {}, {}, is_stored)
        archive.samples.add([FiledSample(sample, 1, 1 if is_stored else None)])
