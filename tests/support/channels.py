"""Both ends of a channel, in memory."""

from codedinv.protocol.wire.channel import Channel
from codedinv.protocol.wire.codec import allocate


class End:
    def __init__(self, context, *, server_side):
        self.delivered, self.admitting = [], True
        self.channel = Channel(context, self, server_side=server_side)

    def admit(self, message, specs):
        return allocate(specs) if self.admitting else None

    def deliver(self, message):
        self.delivered.append(message)

    def frames(self):
        return list(iter(self.channel.next_frame, b""))


def exchange(one, other):
    moved = True
    while moved:
        moved = False
        for source, target in ((one, other), (other, one)):
            for frame in source.frames():
                target.channel.receive(frame)
                moved = True


def connect(master_context, peer_context):
    master, peer = End(master_context, server_side=True), End(peer_context, server_side=False)
    exchange(master, peer)
    return master, peer
