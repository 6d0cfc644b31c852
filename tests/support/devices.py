"""Stand-ins for what a channel's device reports."""

from groundstation.daemon.channel.channel import Channel

_HEAR = Channel._hear


def alter_heard(monkeypatch, alter):
    """Pass each frame that a device delivers through `alter`, as to give it the measurements of our modem."""

    async def hear(channel, frames):
        await _HEAR(channel, [alter(each) for each in frames])

    monkeypatch.setattr(Channel, "_hear", hear)
