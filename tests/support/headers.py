"""Sample headers, and what must hold of any bytes given to the decoder."""

from codedinv.protocol.job import JobSpec
from codedinv.protocol.split.layout import Layout
from codedinv.protocol.wire import messages
from codedinv.protocol.wire.codec import ArraySpec, ProtocolError, decode_header, encode_header
from codedinv.protocol.work import Findings, Work

SAMPLES = [
    messages.Hello("worker", "1.0", "abc", "host"),
    messages.Welcome("node"),
    messages.Refused("no", True),
    messages.Heartbeat(),
    messages.Submit(1, JobSpec("solve", 3, 3, 2, 5, rtol=1e-3, rounds=None, code="custom")),
    messages.Upload(1),
    messages.Tile(1, "matrix", 0, 512),
    messages.Fetch(1, 0, 512, 1024, 512),
    messages.Release(1),
    messages.CancelRequest(1, "3f9a01c2"),
    messages.StatusRequest(1),
    messages.Proceed(1),
    messages.Reduced(1),
    messages.Progress(1, "job", "inverse", "node", "used", 1, 4),
    messages.Answer(1),
    messages.JobFailed(1, "singular", "why"),
    messages.Operand("job", "m1", 3, 3, False, b"sealed"),
    messages.Task("job", 2**62, Work("solve", "m1"), 2),
    messages.Cancel("job"),
    messages.EndJob("job"),
    messages.Step("job", 5, 1, 1, Layout(9, 2, 2, 4, False, True, True), 0, True, 2),
    messages.Slice(5),
    messages.StillHolding("job"),
    messages.Iterating(5, 100, 1e-3),
    messages.Started(5),
    messages.Reply(5, Findings("lu", 1e-3)),
    messages.TaskFailed(5, "crashed", "how"),
    messages.Draining(),
    messages.Circle("job", 7, (messages.Member(8, "tcp://node:7151", b"print"),), 1),
    messages.Piece("job", 9, 6),
    messages.PieceWanted(9),
    messages.WholePanel("job", 9),
    messages.RelayNews("job", "wrong", 9, 8),
]
HEADERS = [encode_header(sample, {"values": ArraySpec("<f8", (3, 2), True)}) for sample in SAMPLES]


def check_decoding(data):
    """Either the one named error, or a message that survives being sent again."""
    try:
        message, specs = decode_header(data)
    except ProtocolError:
        return
    again, same_specs = decode_header(encode_header(message, specs))
    assert (type(again), vars(again), same_specs) == (type(message), vars(message), specs)
    assert all(spec.nbytes >= 0 for spec in specs.values())
    if isinstance(message, messages.Submit):
        try:
            message.spec.validate()
            message.spec.require_fit(10**9, "the limit")
        except ValueError as error:
            assert type(error).__name__ == "InputError"
