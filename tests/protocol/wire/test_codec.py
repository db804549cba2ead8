import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from codedinv.protocol.version import PROTOCOL_VERSION
from codedinv.protocol.wire.codec import ProtocolError, VersionError, decode_header, encode_header
from codedinv.protocol.wire.messages import Message, Refused

from support.headers import HEADERS, SAMPLES, check_decoding

scalars = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(-(2**63), 2**64 - 1),
    st.floats(),
    st.text(max_size=5),
    st.binary(max_size=5),
)
values = st.recursive(
    scalars, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner)
)


def test_every_kind_of_message_round_trips():
    assert {type(sample) for sample in SAMPLES} == set(Message.__subclasses__())
    for sample in SAMPLES:
        decoded, specs = decode_header(encode_header(sample, {}))
        assert (type(decoded), vars(decoded), specs) == (type(sample), vars(sample), {})


@settings(max_examples=300)
@given(st.sampled_from(HEADERS), st.integers(0, 400), st.integers(0, 4), st.binary(max_size=4))
def test_spliced_bytes_decode_or_raise_the_named_error(header, start, removed, inserted):
    start %= len(header)
    check_decoding(header[:start] + inserted + header[start + removed :])


@settings(max_examples=300)
@given(st.sampled_from(HEADERS), st.data())
def test_any_value_in_any_place_decodes_or_raises_the_named_error(header, data):
    parent = tree = msgpack.unpackb(header)
    while True:
        key = data.draw(
            st.sampled_from(list(parent) if type(parent) is dict else range(len(parent)))
        )
        if type(parent[key]) not in (dict, list) or not parent[key] or data.draw(st.booleans()):
            break
        parent = parent[key]
    parent[key] = data.draw(values)
    check_decoding(msgpack.packb(tree))


@pytest.mark.parametrize(
    "spec",
    [["|O", [1], False], [">f8", [1], False], ["<f8", [-1], False], ["<f8", [2**30] * 2, True]],
)
def test_only_plain_numeric_arrays_of_sane_size_are_allowed(spec):
    with pytest.raises(ProtocolError):
        decode_header(msgpack.packb([PROTOCOL_VERSION, "Upload", {"number": 1}, {"values": spec}]))


def test_another_version_is_named_but_its_refusal_stays_readable():
    with pytest.raises(VersionError, match="version 9"):
        decode_header(msgpack.packb([9, "Hello", {"anything": 1}]))
    refusal, _ = decode_header(msgpack.packb([9, "Refused", {"reason": "old", "final": True}, {}]))
    assert isinstance(refusal, Refused) and refusal.reason == "old"
