"""Vosk's and OpenAI's protocols over the recogniser, for `wfst-asr serve`."""
