"""Wire messages, MQTT, the journal, and readers of logger and timing files."""
