"""Messages: who gets which, and how each reaches its address."""
