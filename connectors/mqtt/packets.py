"""Finds the ordinary messages in what a broker has sent, and the length of any other packet."""

Message = tuple[bytes, bytes, int, int]  # topic, payload, QoS and retain flag; a named tuple would double its cost

_PUBLISH = 0b0011_0000
_DUPLICATE, _QOS_1, _RETAIN = 0b1000, 0b0010, 0b0001
_ORDINARY_FLAGS = _DUPLICATE | _QOS_1 | _RETAIN
_PUBACK = b"\x40\x02"  # followed by the message's identifier
_MORE = 0x80  # set in a byte of a length that is not its last
_LONGEST_HEADER, _SHORTEST_MESSAGE = 5, 5  # bytes


def ordinary_messages(data: bytes, start: int, has_properties: bool) -> tuple[list[Message], bytes, int]:
    """The messages from `start` up to the first packet of another sort, their acknowledgements, and where they end.

    An ordinary one is whole, well formed, under 16 kB and at QoS 0 or 1. MQTT 5's properties are passed over.
    """
    messages: list[Message] = []
    identifiers, size = [b""], len(data)
    while start + _SHORTEST_MESSAGE <= size and (flags := data[start]) & ~_ORDINARY_FLAGS == _PUBLISH:
        length, body = data[start + 1], start + 2
        if length >= _MORE:
            if data[body] >= _MORE:
                break
            length, body = length - _MORE + _MORE * data[body], body + 1
        topic, end, qos = body + 2, body + length, (flags & _QOS_1) >> 1
        identifier = topic + (data[body] << 8 | data[body + 1])
        payload = identifier + 2 * qos
        if has_properties:
            if payload >= size or data[payload] >= _MORE:
                break
            payload += 1 + data[payload]
        if not topic < identifier <= payload <= end <= size:
            break
        messages.append((data[topic:identifier], data[payload:end], qos, flags & _RETAIN))
        if qos:
            identifiers.append(data[identifier : identifier + 2])
        start = end
    return messages, _PUBACK.join(identifiers), start


def packet_length(data: bytes, start: int) -> int:
    """With its header, or 0 until all of that has come."""
    length = 0
    for place, byte in enumerate(data[start + 1 : start + _LONGEST_HEADER]):
        length += byte % _MORE * _MORE**place
        if byte < _MORE:
            return 2 + place + length
    # A length that does not end is malformed, which one byte more shows to paho.
    return _LONGEST_HEADER + 1 if len(data) - start >= _LONGEST_HEADER else 0
