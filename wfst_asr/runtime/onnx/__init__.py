"""Writing ONNX graphs and running them."""
