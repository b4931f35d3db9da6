"""The downlink allocator: prices in, blocks and power out. `by_price` is the way in."""
