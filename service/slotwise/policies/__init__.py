"""Our policies. Each named subclass of `Policy` in a module here is in the catalogue."""
