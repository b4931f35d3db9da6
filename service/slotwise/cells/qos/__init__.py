"""The promises that hold over time: slices, caps and admission."""
