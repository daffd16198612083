"""The fields of a Sparkplug B 3.0 payload that a reader needs. Protobuf skips the others."""

from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

_SCALAR_VALUES = ("uint32 int_value", "uint64 long_value", "float float_value", "double double_value")
VALUE_FIELDS = ("int_value", "long_value", "float_value", "double_value", "boolean_value", "string_value")

# Texts are read as bytes, so that one name in a wrong encoding does not spoil a whole payload.
_MESSAGES = {
    "Payload": {1: "uint64 timestamp", 2: "repeated Metric metrics", 3: "uint64 seq", 4: "bytes uuid", 5: "bytes body"},
    "Metric": {
        1: "bytes name",
        2: "uint64 alias",
        3: "uint64 timestamp",
        4: "uint32 datatype",
        5: "bool is_historical",
        7: "bool is_null",
        9: "PropertySet properties",
        **dict(enumerate(_SCALAR_VALUES, start=10)),
        14: "bool boolean_value",
        15: "bytes string_value",
        18: "Template template_value",
    },
    "Template": {2: "repeated Metric metrics", 5: "bool is_definition"},
    "PropertySet": {1: "repeated bytes keys", 2: "repeated PropertyValue values"},
    "PropertyValue": {1: "uint32 type", 3: "uint32 int_value", 4: "uint64 long_value"},
}


def _payload_class() -> Any:
    field_type = descriptor_pb2.FieldDescriptorProto
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug.proto", package="sparkplug", syntax="proto2")
    for message_name, fields in _MESSAGES.items():
        message = file.message_type.add(name=message_name)
        for number, declaration in fields.items():
            *repeated, kind, name = declaration.split()
            label = field_type.LABEL_REPEATED if repeated else field_type.LABEL_OPTIONAL
            field = message.field.add(name=name, number=number, label=label)
            if kind in _MESSAGES:
                field.type, field.type_name = field_type.TYPE_MESSAGE, f".sparkplug.{kind}"
            else:
                field.type = getattr(field_type, f"TYPE_{kind.upper()}")
    pool = descriptor_pool.DescriptorPool()
    pool.AddSerializedFile(file.SerializeToString())
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("sparkplug.Payload"))


Payload = _payload_class()
