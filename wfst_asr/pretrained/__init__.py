"""Other people's networks: fetched by name, written once as 8-bit ONNX graphs, and run."""
