"""Whisper, wav2vec 2.0 and BERT as ONNX graphs."""
