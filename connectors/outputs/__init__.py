"""Results and alerts back to the plant: MQTT, OPC UA, webhook and e-mail."""
