"""What every kind of training shares: optimisers, folds, statistics and ONNX files."""
