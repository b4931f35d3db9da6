"""The kernel: prices to blocks and power, within the link's and the queues' limits."""
