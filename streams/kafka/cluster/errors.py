"""Kafka's errors in an operator's words: the cause, then the cure."""

from aiokafka import errors

from streams.health import Trouble
from streams.kafka.options import KafkaOptions


def explain(error: BaseException, options: KafkaOptions, topic: str = "a topic") -> Trouble:
    """`topic` is the one that was being used, where that is known."""
    match error:
        case Trouble():
            return error
        case errors.TopicAuthorizationFailedError():
            name = error.args[0] if error.args else topic
            return Trouble("rights", f"Kafka refuses this user the use of {name}; check that topic's ACLs")
        case errors.GroupAuthorizationFailedError():
            return Trouble("rights", f"this user lacks Read on the group {options.group}; grant it")
        case errors.ClusterAuthorizationFailedError():
            cure = "grant Write on a topic or, before Kafka 2.8, IdempotentWrite on the cluster"
            return Trouble("rights", f"this user may not produce idempotently; {cure}")
        case errors.InvalidSessionTimeoutError():
            cure = "choose one between its group.min.session.timeout.ms and group.max.session.timeout.ms"
            return Trouble("group", f"the broker refuses this --session-timeout; {cure}")
        case errors.InconsistentGroupProtocolError():
            cure = "stop that program, or use another --topic-prefix"
            return Trouble("group", f"a program other than mtrs is in the group {options.group}; {cure}")
        case errors.MessageSizeTooLargeError() | errors.RecordListTooLargeError():
            return Trouble("topic", f"{topic} refused a record for its size; raise max.message.bytes to 1048588")
        case errors.NotEnoughReplicasError() | errors.NotEnoughReplicasAfterAppendError():
            return Trouble("topic", f"{topic} has too few replicas in sync; bring its brokers back")
        case errors.UnsupportedCodecError():
            return Trouble("input", f"records cannot be decompressed ({error}); install cramjam")
    said = ": ".join(filter(None, (type(error).__name__, *map(str, error.args[:1]))))
    return Trouble("broker", f"Kafka at {options.broker} failed ({said}); check the brokers and their logs")
