"""The lane: slots as length-prefixed MessagePack on a plain socket, served on the event loop."""
