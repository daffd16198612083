"""MQTT: plain numbers, the JSON of gateways, and Sparkplug B."""
