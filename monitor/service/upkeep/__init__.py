"""Teaching a model from the service's stored rows, with a preview first."""
