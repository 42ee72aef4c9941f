"""What scores an asset of each kind: by a model, or by a plant file."""
