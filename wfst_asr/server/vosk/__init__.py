"""Vosk's WebSocket protocol."""
