"""What `Detector.update` does. `steps.py` has the order of the work, and the others a step each."""
