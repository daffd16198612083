from connectors.mqtt.wanted import WantedTopics


def test_topics_are_matched_exactly_by_wildcard_or_through_a_shared_subscription():
    wanted = WantedTopics(["plant/T1", "unit/+/data", "$share/twins/site/#", "$share/twins/T2"])
    topics = {"plant/T1": True, "plant/T2": False, "unit/a/data": True, "unit/a": False, "site/a/b": True, "T2": True}
    for _ in range(2):
        assert {topic: wanted[topic] for topic in topics} == topics


def test_endless_new_topics_take_bounded_memory(monkeypatch):
    monkeypatch.setattr("connectors.mqtt.wanted.ROOM_FOR_TOPICS", 1000)
    wanted = WantedTopics(["plant/#"])
    assert all(wanted[f"plant/{number}"] and not wanted[f"other/{number}"] for number in range(1000))
    assert 0 < len(wanted) <= 10
